//! The gates themselves, as XSPICE look-up tables.
//!
//! One table has an output for each of a gate's speeds, which rises after that speed's delay and falls at once. XSPICE
//! drops a pending event when an earlier one is posted, so a pulse that is too short for the gate dies there. A second
//! table sets and resets the gate's net from those outputs.

use std::collections::BTreeSet;

use super::{LEAST_DELAY, Writer, adc, event_net, seconds};
use crate::circuit::Net;
use crate::reduce::logic::delays::Delays;
use crate::reduce::logic::gates::TimedGate;

/// The second table's delays for falling and for rising. It reads its own output to hold it, and they differ so that a
/// runt in that loop dies out.
const LATCH_DELAYS: [f64; 2] = [1.2 * LEAST_DELAY, LEAST_DELAY];
/// The least delay of a gate, which has both tables.
pub const FASTEST: f64 = LEAST_DELAY + LATCH_DELAYS[0];
/// The event net that lets the loops go.
const RELEASED: &str = "mm_released";

/// One output of a table.
pub struct Column {
    pub net: String,
    /// For falling and for rising.
    pub delays: [f64; 2],
    /// A `0`, a `1` or an `x` for each combination, with the first input as its lowest bit.
    pub values: String,
}

impl Column {
    pub fn new(net: String, delays: [f64; 2], inputs: usize, is_high: impl Fn(usize) -> bool) -> Self {
        let values = (0..1 << inputs).map(|events| if is_high(events) { '1' } else { '0' }).collect();
        Self { net, delays, values }
    }
}

impl Writer<'_, '_> {
    /// Each input is an event net, and the seconds that its changes add to the delays.
    pub(super) fn table(&mut self, name: String, inputs: &[(String, f64)], columns: &[Column]) {
        let listed = |words: Vec<String>| format!("[{}]", words.join(" "));
        let [fall, rise] =
            [0, 1].map(|edge| listed(columns.iter().map(|own| seconds(own.delays[edge])).collect()));
        let model = format!(
            "d_genlut(rise_delay={rise} fall_delay={fall} input_delay={} input_load=[0] table_values=\"{}\")",
            listed(inputs.iter().map(|input| seconds(input.1)).collect()),
            columns.iter().map(|own| own.values.as_str()).collect::<String>()
        );
        let ports = [
            inputs.iter().map(|own| own.0.clone()).collect(),
            columns.iter().map(|own| own.net.clone()).collect(),
        ];
        self.add(name, Vec::new(), ports.map(listed).join(" "), model);
    }

    /// A copy of an event net that is late by these seconds when it falls, and these when it rises.
    pub(super) fn delayed(&mut self, net: &str, copy: String, delays: [f64; 2]) -> String {
        let [fall, rise] = delays.map(|delay| seconds(delay.max(LEAST_DELAY)));
        let model = format!("d_buffer(rise_delay={rise} fall_delay={fall} input_load=0)");
        self.add(format!("a{copy}"), Vec::new(), format!("{net} {copy}"), model);
        copy
    }

    /// The delays of a signal's edges as those of its event net's, which is inverted if it starts high.
    fn of_events(&self, net: Net, [fall, rise]: [f64; 2]) -> [f64; 2] {
        if self.starts_high(net) { [rise, fall] } else { [fall, rise] }
    }

    /// `is_held` tells the inputs that close a loop.
    pub(super) fn gate(&mut self, gate: &TimedGate, delays: &Delays, is_held: impl Fn(Net) -> bool) {
        let (id, output, count) = (gate.output.index(), event_net(gate.output), gate.inputs.len());
        let (mut inputs, mut flipped, starts_high) = (Vec::new(), 0, self.starts_high(gate.output));
        for (at, (&net, &own)) in gate.inputs.iter().zip(&delays.inputs).enumerate() {
            flipped |= usize::from(self.starts_high(net)) << at;
            let name = event_net(net) + if is_held(net) { "_held" } else { "" };
            inputs.push(match (own[0] - own[1]).abs() <= delays.tolerance.max(LEAST_DELAY) {
                true => (name, ((own[0] + own[1]) / 2.0 / LEAST_DELAY).round() * LEAST_DELAY),
                false => (self.delayed(&name, format!("{output}_in{at}"), self.of_events(net, own)), 0.0),
            });
        }
        let speeds = &delays.speeds;
        if let ([fall, rise], 1, false) = (&speeds[..], count, gate.holds()) {
            let delays = self.of_events(gate.output, [fall.seconds, rise.seconds]);
            let column =
                Column::new(output, delays, 1, |events| rise.combinations[events ^ flipped] != starts_high);
            return self.table(format!("amm_gate{id}"), &inputs, &[column]);
        }
        let timers = speeds.iter().enumerate().map(|(at, speed)| {
            let delay = speed.seconds - LATCH_DELAYS[usize::from(speed.level != starts_high)];
            let delays = [LEAST_DELAY, delay.max(LEAST_DELAY)];
            Column::new(format!("{output}_{at}"), delays, count, |events| {
                speed.combinations[events ^ flipped]
            })
        });
        let timers: Vec<_> = timers.collect();
        self.table(format!("amm_gate{id}"), &inputs, &timers);

        let asks = |events: usize, level: bool| {
            speeds.iter().enumerate().any(|(at, speed)| speed.level == level && events >> at & 1 == 1)
        };
        let latch = |events: usize| match [starts_high, !starts_high].map(|level| asks(events, level)) {
            [resets, sets] if resets != sets => sets,
            _ => events >> speeds.len() == 1,
        };
        let mut columns = vec![Column::new(output.clone(), LATCH_DELAYS, speeds.len() + 1, latch)];
        for (level, side) in [(false, "down"), (true, "up")].into_iter().filter(|_| gate.floats) {
            let drives = |events: usize| asks(events, level);
            columns.push(Column::new(format!("{output}_{side}"), LATCH_DELAYS, speeds.len() + 1, drives));
        }
        let inputs: Vec<_> =
            timers.into_iter().map(|own| own.net).chain([output]).map(|net| (net, 0.0)).collect();
        self.table(format!("amm_latch{id}"), &inputs, &columns);
    }

    /// Copies of the nets that close loops, which stay 0 until a signal has been through the analog solver twice. The
    /// inputs have been through it once.
    pub(super) fn hold(&mut self, nets: BTreeSet<Net>) {
        let [first, second] =
            ["mm_solved", "mm_solved_again"].map(|name| self.work.flat.add_net(name.to_owned()));
        self.add_card("vmm_solved".to_owned(), vec![first], "{0} 0 1");
        self.add("amm_solved".to_owned(), vec![first], "[mm_solved] [mm_settled]".to_owned(), adc(0.5));
        self.add(
            "amm_settled".to_owned(),
            vec![second],
            "[mm_settled] [mm_solved_again]".to_owned(),
            format!("dac_bridge(out_low=0 out_high=1 t_fall={LEAST_DELAY:e} t_rise={LEAST_DELAY:e})"),
        );
        self.add(
            "amm_released".to_owned(),
            vec![second],
            format!("[mm_solved_again] [{RELEASED}]"),
            adc(0.5),
        );
        for net in nets {
            let ports = format!("[{0} {RELEASED}] {0}_held", event_net(net));
            self.add(
                format!("amm_hold{}", net.index()),
                Vec::new(),
                ports,
                format!("d_and(rise_delay={LEAST_DELAY:e} fall_delay={LEAST_DELAY:e})"),
            );
        }
    }
}
