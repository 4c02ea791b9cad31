//! Alarms for the edits and analyses that events cannot follow.

use std::collections::BTreeMap;

use super::bridges::Input;
use super::tables::Column;
use super::{LEAST_DELAY, Writer, event_net};
use crate::circuit::{Device, Net, Part};
use crate::common::units::round_to;
use crate::reduce::logic::stages::Stages;
use crate::reduce::{Activities, Reliance, switching};

/// The net that rises to a volt or more once an input's pulse has been so short that the errors of the events' delays
/// could change what the logic does.
pub const TOO_FAST: &str = "mm_too_fast";
/// A pulse is safe if it lasts this many times the longest path, or this share of the shortest pulse that was checked.
const SAFE: (f64, f64) = (3.0, 0.7);
/// The net that rises toward a volt while a source is between the levels of the logic that it drives.
pub const BETWEEN_LEVELS: &str = "mm_between_levels";
/// A source is there within this share of the supply from the middle. The net's time constant is this many times the
/// longest path, or the slowest edge that was checked.
const BETWEEN: (f64, f64) = (0.2, 3.0);
const TIMER_FARADS: f64 = 1e-18;

impl Writer<'_, '_> {
    /// Stops a DC sweep, in which events give a step for a transfer curve, and in ngspice 46 do not even follow their
    /// inputs. Only a sweep has both a source's `dc` value and a `time`, which is then the swept value (`dctrcurv.c`).
    ///
    /// ngspice answers a failure by stepping the sources up from zero, and then by a transient, which hides those signs.
    /// So `mm_swept` remembers them from the first steps on, and the alarm waits until the sources are half way up.
    pub(super) fn refuse_sweeps(&mut self) {
        let [mark, swept, up] =
            ["mm_static", "mm_swept", "mm_up"].map(|name| self.work.flat.add_net(name.to_owned()));
        self.add_card("imm_static".to_owned(), vec![mark], "0 {0} dc 1 pwl(0 0 1 0)");
        self.add_card("imm_up".to_owned(), vec![up], "0 {0} 1");
        self.add_card(
            "bmm_swept".to_owned(),
            vec![swept, mark],
            "0 {0} i=(v({0})>0.01 || v({1})>0.01 && abs(time)>0)",
        );
        self.add_card(
            "bmacromod_logic_has_no_dc_sweep".to_owned(),
            vec![swept, up],
            "0 0 i=sqrt(1-2*(v({0})>0.01 && v({1})>0.5))",
        );
        for (name, net) in [("rmm_static", mark), ("rmm_swept", swept), ("rmm_up", up)] {
            self.added.push(Device::new(name.to_owned(), vec![net, Net::GROUND], Part::Resistor(1.0)));
        }
    }

    /// Watches those of the `inputs` that a source sets. `longest_path` is in seconds.
    pub(super) fn watch_levels(&mut self, inputs: &BTreeMap<Net, Input>, stages: &Stages, longest_path: f64) {
        let (flat, mut slowest, mut tests, mut nets) =
            (&*self.work.flat, longest_path, Vec::new(), Vec::new());
        for (&net, input) in inputs {
            let Some(pace) = stages.source_of(flat, net).and_then(|source| source.pace) else { continue };
            let [low, high] = input.rails.map(|rail| stages.held[&rail]);
            let [middle, reach] =
                [(low + high) / 2.0, BETWEEN.0 * (high - low)].map(|volts| round_to(volts, 3));
            tests.push(format!("abs(v({})-({middle}))<{reach}", flat.name(net)));
            nets.push(net);
            slowest = slowest.max(pace.slowest_edge);
        }
        if tests.is_empty() {
            return;
        }
        let timer = self.work.flat.add_net(BETWEEN_LEVELS.to_owned());
        // Its charge is far below `chgtol`, so that it does not shorten ngspice's steps.
        let ohms = round_to(BETWEEN.1 * slowest.max(LEAST_DELAY) / TIMER_FARADS, 3);
        let law = format!("0 {BETWEEN_LEVELS} i=({})/{ohms:e}", tests.join(" || "));
        self.added.push(Device::opaque(format!("b{BETWEEN_LEVELS}"), [vec![timer], nets].concat(), law));
        for (letter, part) in [('r', Part::Resistor(ohms)), ('c', Part::Capacitor(TIMER_FARADS))] {
            self.added.push(Device::new(format!("{letter}{BETWEEN_LEVELS}"), vec![timer, Net::GROUND], part));
        }
        self.work.reliances.insert(Reliance::Levels);
    }

    /// Watches those of the `inputs` that no transistor drives. A transistor's glitches are the circuit's own.
    pub(super) fn watch_pace(
        &mut self,
        inputs: &BTreeMap<Net, Input>,
        (stages, activity): (&Stages, &Activities),
        longest_path: f64,
    ) {
        let mut alarms = Vec::new();
        for &net in inputs.keys() {
            let flat = &*self.work.flat;
            let drives = |device: &Device| {
                device.definition().is_some()
                    || device.is_transistor() && [0, 2].iter().any(|&at| device.nets.get(at) == Some(&net))
            };
            if stages.attached[net.index()].iter().any(|&index| drives(&flat.devices[index as usize])) {
                continue;
            }
            // The check may have seen only the first part of a source's waveform.
            let pace = stages.source_of(flat, net).and_then(|source| source.pace);
            let written = pace.map(|own| 1.0 / own.edges_a_second - own.slowest_edge / 2.0);
            let seen = switching(activity, flat.name(net)).and_then(|own| own.shortest_pulse);
            let checked = written.into_iter().chain(seen).fold(f64::INFINITY, f64::min);
            let (event, shortest) = (event_net(net), (SAFE.0 * longest_path).min(SAFE.1 * checked));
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
