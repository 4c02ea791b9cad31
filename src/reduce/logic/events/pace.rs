//! An alarm for a source that is edited to drive logic so fast that the errors of the events' delays could change
//! what the logic does.

use super::tables::Column;
use super::{LEAST_DELAY, Writer, event_net};
use crate::circuit::{Device, Net, Part};
use crate::reduce::Reliance;
use crate::reduce::logic::stages::Stages;

/// The net that rises to a volt or more when the alarm goes off.
pub const TOO_FAST: &str = "mm_too_fast";
/// A pulse is safe if it lasts this many times the longest path, or this share of the shortest pulse that was checked.
const SAFE: (f64, f64) = (3.0, 0.7);

impl Writer<'_, '_> {
    /// Watches those of the `inputs` that a source drives. `longest_path` is in seconds.
    pub(super) fn watch_pace(
        &mut self,
        inputs: impl Iterator<Item = Net>,
        stages: &Stages,
        longest_path: f64,
    ) {
        let mut alarms = Vec::new();
        for net in inputs {
            let Some(pace) = stages.source_of(self.work.flat, net).and_then(|source| source.pace) else {
                continue;
            };
            let (event, shortest) =
                (event_net(net), (SAFE.0 * longest_path).min(SAFE.1 / pace.edges_a_second));
            let [just_now, earlier] =
                [("just_now", 3.0 * LEAST_DELAY), ("earlier", shortest.max(3.0 * LEAST_DELAY))]
                    .map(|(when, delay)| self.delayed(&event, format!("{event}_{when}"), [delay; 2]));
            // The input has just changed, and had changed since `earlier` too; or the alarm is already on.
            let (alarm, is_on) = (format!("{event}_alarm"), |events| matches!(events, 0b010 | 0b101 | 8..));
            let column = Column::new(alarm.clone(), [LEAST_DELAY; 2], 4, is_on);
            let inputs = [event, just_now, earlier, alarm.clone()].map(|net| (net, 0.0));
            self.table(format!("amm_alarm{}", net.index()), &inputs, &[column]);
            alarms.push(alarm);
        }
        if alarms.is_empty() {
            return;
        }
        let net = self.work.flat.add_net(TOO_FAST.to_owned());
        let ports = format!(
            "[{}] [{}]",
            alarms.join(" "),
            vec![format!("%id(0 {TOO_FAST})"); alarms.len()].join(" ")
        );
        let model = format!("dac_bridge(out_low=0 out_high=1 t_fall={LEAST_DELAY:e} t_rise={LEAST_DELAY:e})");
        self.add(format!("a{TOO_FAST}"), vec![net], ports, model);
        self.added.push(Device::new(format!("r{TOO_FAST}"), vec![net, Net::GROUND], Part::Resistor(1.0)));
        self.work.reliances.insert(Reliance::Pace);
    }
}
