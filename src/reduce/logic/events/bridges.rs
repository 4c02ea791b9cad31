//! The borders of a region: its inputs from voltages, and its outputs to voltages.

use std::collections::BTreeMap;

use super::driver::Driver;
use super::tables::Column;
use super::{LEAST_DELAY, Writer, adc, event_net, seconds};
use crate::circuit::{Device, Net, Part};
use crate::common::trace::mean;
use crate::common::units::round_to;
use crate::reduce::logic::gates::TimedGate;
use crate::reduce::logic::regions::Regions;
use crate::reduce::logic::stages::Stages;
use crate::reduce::logic::timing::Timings;

/// The resistance to the low rail of an output that is not driven, which gives it an operating point.
const OFF_OHMS: f64 = 1e12;

/// The step after an edge that drives nothing comes within this share of the deck's longest step.
const PATIENCE: f64 = 0.1;

/// XSPICE takes these for punctuation, so a net with one in its name, such as `d<3>`, is read through a copy.
const PORT_MARKS: [char; 6] = ['[', ']', '<', '>', '~', '%'];

/// An analog net that events read.
pub struct Input {
    /// Its threshold, in hundredths of the way from the first rail to the second.
    per_cent: u32,
    pub rails: [Net; 2],
}

impl Input {
    pub fn all(regions: &Regions, timings: &Timings) -> BTreeMap<Net, Self> {
        let mut inputs = BTreeMap::<Net, (Vec<f64>, [Net; 2])>::new();
        for (index, stage) in regions.kept() {
            let ((low, high), own) =
                (stage.volts(), stage.inputs.iter().zip(&timings.measured(index).thresholds));
            for (&net, &volts) in own.filter(|pair| !regions.drives(*pair.0)) {
                let (shares, rails) =
                    inputs.entry(net).or_insert((Vec::new(), stage.rails.map(|rail| rail.0)));
                let span = rails.map(|rail| regions.stages.held[&rail]);
                shares.extend((span == [low, high]).then_some((volts - low) / (high - low)));
            }
        }
        let input =
            |(shares, rails): (Vec<f64>, _)| Self { per_cent: (100.0 * mean(&shares)).round() as u32, rails };
        inputs.into_iter().map(|(net, own)| (net, input(own))).collect()
    }

    /// How long before a falling and a rising edge of these durations are halfway the bridge's event comes.
    pub fn leads(&self, [fall, rise]: [f64; 2]) -> [f64; 2] {
        let above = f64::from(self.per_cent) / 100.0 - 0.5;
        [above * fall, -above * rise].map(|lead| lead - LEAST_DELAY)
    }
}

impl Writer<'_, '_> {
    /// An output of a deck's logic, whose supplies are fixed.
    ///
    /// `dac_bridge` would set a breakpoint at each end of its ramp, and each costs ngspice several steps. `real_to_v`
    /// sets none, which leaves that to [`Self::breakpoints`].
    pub(super) fn fixed_output(&mut self, net: Net, driver: &Driver, [low, high]: [f64; 2]) {
        let (id, event) = (net.index(), event_net(net));
        let inner = self.work.flat.add_net(format!("mm_drive{id}"));
        let [zero, one] = if self.starts_high(net) { [high, low] } else { [low, high] };
        let model = format!("d_to_real(zero={zero} one={one} delay={LEAST_DELAY:e})");
        self.add(format!("amm_level{id}"), Vec::new(), format!("{event} null {event}_level"), model);
        let model = format!("real_to_v(transition_time={})", seconds(driver.ramps[0]));
        self.add(format!("amm_out{id}"), vec![inner], format!("{event}_level mm_drive{id}"), model);
        self.added.push(Device::new(
            format!("rmm_out{id}"),
            vec![inner, net],
            Part::Resistor(driver.ohms[0]),
        ));
    }

    /// Makes ngspice take a step at each edge of an output, so that no pulse falls between two steps.
    ///
    /// After a short step, ngspice needs many to get back to long ones. So an output that is only looked at gets its
    /// step a little after the edge; or at the next edge, if that comes first.
    pub(super) fn breakpoints(&mut self, gate: &TimedGate, is_only_looked_at: bool) {
        let (id, mut event) = (gate.output.index(), event_net(gate.output));
        let patience = PATIENCE * self.work.conditions.step;
        if is_only_looked_at && patience > gate.edges[0].max(gate.edges[1]) {
            let earlier = self.delayed(&event, format!("{event}_before"), [patience; 2]);
            let (busy, toggled) = (format!("{event}_busy"), format!("{event}_settled"));
            let differs = Column::new(busy.clone(), [LEAST_DELAY; 2], 2, |events| events.count_ones() == 1);
            self.table(format!("amm_busy{id}"), &[(event, 0.0), (earlier, 0.0)], &[differs]);
            let model = format!(
                "d_fdiv(div_factor=2 high_cycles=1 rise_delay={LEAST_DELAY:e} fall_delay={LEAST_DELAY:e})"
            );
            self.add(format!("amm_settled{id}"), Vec::new(), format!("~{busy} {toggled}"), model);
            event = toggled;
        }
        // A bridge between two levels that are the same sets a breakpoint at each event, and has no ramp to end.
        let tick = Column { net: format!("mm_tick{id}"), delays: [LEAST_DELAY; 2], values: "1x".to_owned() };
        self.table(format!("amm_tick{id}"), &[(event, 0.0)], &[tick]);
        let model = "dac_bridge(out_low=0 out_high=1 out_undef=1)".to_owned();
        self.add(format!("amm_breakpoint{id}"), Vec::new(), format!("[mm_tick{id}] [%i(0)]"), model);
    }

    /// An output of a subcircuit, which draws its load's current from its supply pins.
    pub(super) fn supplied_output(&mut self, gate: &TimedGate, driver: &Driver, [low, high]: [Net; 2]) {
        let (net, id, event) = (gate.output, gate.output.index(), event_net(gate.output));
        let inverse = if self.starts_high(net) { "~" } else { "" };
        let mut ramp = |side: &str, event: String, ramps: [f64; 2]| {
            let (name, [fall, rise]) = (format!("mm_{side}{id}"), ramps.map(seconds));
            let inner = self.work.flat.add_net(name.clone());
            let model = format!("dac_bridge(out_low=0 out_high=1 t_fall={fall} t_rise={rise})");
            self.add(format!("a{name}"), vec![inner], format!("[{event}] [{name}]"), model);
            inner
        };
        let [(down, down_share), (up, up_share)] = if gate.floats {
            [("down", 0), ("up", 1)].map(|(side, edge)| {
                (ramp(side, format!("{event}_{side}"), [driver.ramps[edge]; 2]), "v({2})")
            })
        } else {
            let inner = ramp("drive", format!("{inverse}{event}"), driver.ramps);
            [(inner, "(1-v({2}))"), (inner, "v({2})")]
        };
        let card = |share: &str, ohms: f64| format!("{{0}} {{1}} i={share}*v({{0}},{{1}})/{ohms}");
        self.add_card(format!("bmm_down{id}"), vec![net, low, down], &card(down_share, driver.ohms[0]));
        self.add_card(format!("bmm_up{id}"), vec![high, net, up], &card(up_share, driver.ohms[1]));
        let leak = gate
            .floats
            .then(|| Device::new(format!("rmm_leak{id}"), vec![net, low], Part::Resistor(OFF_OHMS)));
        self.added.extend(leak);
    }

    /// A net at an input's threshold.
    fn threshold(&mut self, input: &Input) -> Net {
        let (name, [low, high]) = (format!("mm_threshold{}", self.added.len()), input.rails);
        let net = self.work.flat.add_net(name.clone());
        let card = format!("{{0}} {{1}} {{2}} {{1}} {}", f64::from(input.per_cent) / 100.0);
        self.add_card(format!("e{name}"), vec![net, low, high], &card);
        net
    }

    /// Each bridge reads its net against its threshold, the way round that gives 0 until ngspice has its first solution.
    pub(super) fn inputs(&mut self, inputs: &BTreeMap<Net, Input>, stages: &Stages, timings: &Timings) {
        let mut thresholds = BTreeMap::new();
        for (&net, input) in inputs {
            let threshold =
                *thresholds.entry((input.per_cent, input.rails)).or_insert_with(|| self.threshold(input));
            let ([own, level], id) = ([net, threshold].map(|net| self.work.flat.name(net)), net.index());
            let ends = if self.starts_high(net) { [level, own] } else { [own, level] }.join(" ");
            let (nets, port) = if ends.contains(PORT_MARKS) {
                let copy = self.work.flat.add_net(format!("mm_in{id}"));
                self.add_card(
                    format!("emm_in{id}"),
                    vec![copy, net, threshold],
                    &format!("{{0}} 0 {ends} 1"),
                );
                (vec![copy], format!("mm_in{id} 0"))
            } else {
                (vec![net, threshold], ends.clone())
            };
            self.add(format!("amm_in{id}"), nets, format!("[%vd({port})] [{}]", event_net(net)), adc(1e-9));
            let load = Part::Capacitor(round_to(timings.loads[&net].1, 3));
            self.added.push(Device::new(format!("cmm_in{id}"), vec![net, Net::GROUND], load));
            let is_moving =
                stages.source_of(self.work.flat, net).is_some_and(|source| source.level().is_none());
            // A bridge sees a crossing only at the next step. A switch shortens the steps as its control nears the threshold.
            if self.work.conditions.is_subcircuit || is_moving {
                self.add(
                    format!("smm_in{id}"),
                    vec![net, threshold],
                    format!("0 0 {ends}"),
                    "sw(vt=0 vh=0)".to_owned(),
                );
            }
        }
    }
}
