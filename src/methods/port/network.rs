//! A fitted port as a network on its pins.

use super::PortModel;
use super::profile::Profile;
use crate::common::trace::largest;
use crate::common::units::round_to;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, ONE, SAVED_DIGITS, mix};

/// Both sides of a timer's equation are multiplied by this. With a chip's own tiny charges, a
/// simulator would leave the timer out of its step control, and could step over an edge.
const TIMER_SCALE: f64 = 1e3;
/// Keeps a pin from floating, and gives an open output a level.
const IDLE_OHMS: f64 = 1e9;
/// Less than this is the simulator's own leakage.
const LEAST_AMPERES: f64 = 1e-9;

/// The signals of each state's strength at the present supply.
const STRENGTHS: [&str; 2] = ["low_strength", "high_strength"];
/// The gates are driven by transistors like the output's own, but have less far to go on a lower supply.
const SUPPLY_IN_SPEED: f64 = 0.7;
/// A quiescent current above these amperes fades with the supply.
const SLIGHT_AMPERES: f64 = 1e-7;

/// Where the port's pins are. A rail of `None` is ground.
pub struct Terminals {
    pub input: usize,
    pub output: usize,
    pub negative: Option<usize>,
    /// The positive rail and its voltage over the negative one, if the port has one.
    pub positive: Option<(Option<usize>, f64)>,
    /// The other pins, each with its resistance to the negative rail if that is known.
    pub idle: Vec<(usize, Option<f64>)>,
}

fn saved(table: &Table) -> Table {
    table.transform(|x, y| (round_to(x, SAVED_DIGITS + 2), round_to(y, SAVED_DIGITS + 2)))
}

/// `falling(phase) + gate * (rising - falling)(phase)`, as the signal `name`.
fn add_profile(network: &mut Network, name: &str, Profile([falling, rising]): &Profile) {
    if falling == rising {
        return network.map(name, "phase", saved(falling));
    }
    let mut knots: Vec<f64> = falling.points().iter().chain(rising.points()).map(|point| point.0).collect();
    knots.sort_by(f64::total_cmp);
    let change = Table::new(knots.into_iter().map(|phase| (phase, rising.at(phase) - falling.at(phase))));
    let [on_fall, on_rise, gated] = ["falling", "change", "rising"].map(|part| format!("{name}_{part}"));
    network.map(&on_fall, "phase", saved(&falling.held()));
    network.map(&on_rise, "phase", saved(&change.held()));
    network.product(&gated, "gate", &on_rise);
    network.add(name, Node::Mix(mix([(on_fall.as_str(), 1.0), (&gated, 1.0)])));
}

/// The port's voltage less its own low-pass, as the signal `fastNUMBER`.
fn add_filter(network: &mut Network, number: &str, time_constant: f64) {
    let (slow, fast) = (format!("slow{number}"), format!("fast{number}"));
    network.add(&fast, Node::Mix(mix([("over_low", 1.0), (&slow, -1.0)])));
    network.add(&slow, Node::State { time_constant, rate: mix([(fast.as_str(), 1.0)]) });
}

impl PortModel {
    fn add_timer(&self, network: &mut Network) {
        let timer = &self.timer;
        let time_constant = round_to(TIMER_SCALE * timer.unit, SAVED_DIGITS);
        network.map("push", "logic", saved(&timer.push));
        network.map("clamp", "delay", saved(&timer.clamp));
        network.add("net", Node::Mix(mix([("push", 1.0), ("clamp", -1.0)])));
        let storage_rate = timer.storage.as_ref().map(|_| ("storage_rate", TIMER_SCALE));
        network.add(
            "delay",
            Node::State { time_constant, rate: mix([("net", TIMER_SCALE)].into_iter().chain(storage_rate)) },
        );
        if let Some([push, clamp]) = &timer.relay {
            network.map("relay_push", "delay", saved(push));
            network.map("relay_clamp", "relay", saved(clamp));
            let rate = mix([("relay_push", TIMER_SCALE), ("relay_clamp", -TIMER_SCALE)]);
            network.add("relay", Node::State { time_constant, rate });
        }
        network.map("gate", if timer.relay.is_some() { "relay" } else { "delay" }, saved(&timer.gate));
        network.add("gap", Node::Mix(mix([("gate", 1.0), ("phase", -1.0)])));
        network.map("ramp", "gap", saved(&timer.ramp));
        let strengths: Vec<_> =
            STRENGTHS.iter().zip(&self.strengths).filter(|pair| pair.1.is_some()).collect();
        let shares = strengths.iter().map(|pair| (*pair.0, SUPPLY_IN_SPEED / strengths.len() as f64));
        network.add("speed", Node::Mix(mix(shares.chain([(ONE, 1.0 - SUPPLY_IN_SPEED)]))));
        network.product("scaled_ramp", "ramp", "speed");
        let rate = mix([(if strengths.is_empty() { "ramp" } else { "scaled_ramp" }, TIMER_SCALE)]);
        network.add("phase", Node::State { time_constant, rate });
    }

    /// A signal that fades with the supply as the output's strength does, where that is known.
    fn add_faded(&self, network: &mut Network, name: &str) -> String {
        let Some(state) = self.strengths.iter().position(Option::is_some) else { return name.to_owned() };
        let faded = format!("{name}_faded");
        network.product(&faded, name, STRENGTHS[state]);
        faded
    }

    /// A state's current before it is weighted, as the signal `name`. `level` is the port's
    /// voltage, as that state's rail sees it. Returns whether there is any.
    fn add_submodel(&self, network: &mut Network, state: usize, name: &str, level: &str) -> bool {
        let mut parts = Vec::new();
        if let Some(table) = &self.stages.pulls[state] {
            parts.push((format!("{name}_curve"), 1.0));
            network.map(&parts[0].0, level, saved(table));
        }
        for (number, &filter) in (1..).zip(&self.submodels.filters) {
            let (fast, mut gaussians) = (format!("fast{number}"), Vec::new());
            for term in
                self.submodels.terms.iter().filter(|term| term.state == state && term.filter == filter)
            {
                let Some((centre, width)) = term.gaussian else {
                    parts.push((fast.clone(), -term.siemens));
                    continue;
                };
                let gaussian = format!("{name}_gaussian{number}_{}", gaussians.len() + 1);
                let axis = format!("{gaussian}_axis");
                network.add(&axis, Node::Mix(mix([(level, 1.0 / width), (ONE, -centre / width)])));
                network.add(&gaussian, Node::Gaussian(vec![axis]));
                gaussians.push((gaussian, -term.siemens));
            }
            if !gaussians.is_empty() {
                let (gain, current) = (format!("{name}_gain{number}"), format!("{name}_dynamic{number}"));
                network.add(
                    &gain,
                    Node::Mix(mix(gaussians.iter().map(|gaussian| (gaussian.0.as_str(), gaussian.1)))),
                );
                network.product(&current, &gain, &fast);
                parts.push((current, 1.0));
            }
        }
        network.add(name, Node::Mix(mix(parts.iter().map(|part| (part.0.as_str(), part.1)))));
        !parts.is_empty()
    }

    pub fn network(&self, pins: &Terminals) -> Network {
        let (input, output, negative) = (Some(pins.input), Some(pins.output), pins.negative);
        let (positive, span) = pins.positive.unwrap_or((negative, 0.0));
        let share = self.input.supply_share;
        let mut network = Network::default();
        network.sense("logic", &[(input, 1.0), (negative, share - 1.0), (positive, -share)], share * span);
        network.sense("over_low", &[(output, 1.0), (negative, -1.0)], 0.0);
        network.sense("over_high", &[(output, 1.0), (positive, -1.0)], span);
        network.sense("supplied", &[(positive, 1.0), (negative, -1.0)], 0.0);
        for (name, table) in STRENGTHS.iter().zip(&self.strengths) {
            table.as_ref().inspect(|table| network.map(name, "supplied", saved(table)));
        }
        self.add_timer(&mut network);
        for (number, &time_constant) in (1..).zip(&self.submodels.filters) {
            add_filter(&mut network, &number.to_string(), time_constant);
        }

        for (state, name, level, rail) in
            [(0, "low", "over_low", negative), (1, "high", "over_high", positive)]
        {
            let [weight, driven, clamp] = ["weight", "driven", "clamp"].map(|part| format!("{name}_{part}"));
            let mut parts = Vec::new();
            if self.add_submodel(&mut network, state, name, level) {
                add_profile(&mut network, &weight, &self.weights.states[state]);
                let strong = format!("{name}_strong");
                if self.strengths[state].is_some() {
                    network.product(&strong, &weight, STRENGTHS[state]);
                }
                network.product(
                    &driven,
                    if self.strengths[state].is_some() { &strong } else { &weight },
                    name,
                );
                parts.push((driven.as_str(), 1.0));
            }
            if let Some(table) = &self.stages.clamps[state] {
                network.map(&clamp, level, saved(table));
                parts.push((&clamp, 1.0));
            }
            if let Some(profile) = self.weights.feed.as_ref().filter(|_| state == 0) {
                add_profile(&mut network, "feed", profile);
                parts.push(("feed", 1.0));
            }
            if let Some((time_constant, profile)) = self.weights.miller.as_ref().filter(|_| state == 0) {
                add_filter(&mut network, "0", *time_constant);
                add_profile(&mut network, "miller_gain", profile);
                network.product("miller", "miller_gain", "fast0");
                parts.push(("miller", -1.0));
            }
            if !parts.is_empty() {
                network.connect(["pull_down", "pull_up"][state], rail, output, Element::Current(mix(parts)));
            }
        }
        if let Some(storage) = &self.timer.storage {
            network.map("storage", "low_curve", saved(storage));
            network.map("upward", "net", Table::new([(-1.0, 0.0), (0.0, 0.0), (1.0, 1.0)]));
            network.product("storage_rate", "storage", "upward");
        }
        if let Some((early, profile)) = self.supply.as_ref().and_then(|supply| supply.through.as_ref()) {
            network.map("early", "delay", saved(&early.held()));
            add_profile(&mut network, "through", profile);
            let idles = [0.0, 1.0].iter().any(|&phase| profile.0[0].at(phase).abs() > SLIGHT_AMPERES);
            let through = if idles { self.add_faded(&mut network, "through") } else { "through".to_owned() };
            network.connect(
                "supply",
                positive,
                negative,
                Element::Current(mix([("early", 1.0), (&through, 1.0)])),
            );
        }
        self.connect_passives(&mut network, pins);
        network.trim();
        network
    }

    fn connect_passives(&self, network: &mut Network, pins: &Terminals) {
        let (input, output, negative) = (Some(pins.input), Some(pins.output), pins.negative);
        let upper = self.supply.as_ref().map_or(0.0, |supply| supply.farads);
        for (name, pin, rail, farads) in [
            ("output_capacitance", output, negative, self.submodels.farads - upper),
            ("upper_capacitance", output, pins.positive.and_then(|rail| rail.0), upper),
            ("input_capacitance", input, negative, self.input.farads),
        ] {
            if farads > 0.0 {
                network.connect(name, pin, rail, Element::Farads(round_to(farads, 4)));
            }
        }
        network.connect("output_leak", output, negative, Element::Ohms(IDLE_OHMS));
        network.connect("input_leak", input, negative, Element::Ohms(IDLE_OHMS));
        if let Some(curve) = self.input.curve.as_ref().filter(|curve| largest(&curve.y) > LEAST_AMPERES) {
            // It must rise throughout, or a weak source could find two operating points.
            let rising = curve.points().scan(f64::MIN, |most, (volts, amperes)| {
                *most = amperes.max(*most);
                Some((volts, *most))
            });
            let floor = 1e-3 * largest(&curve.y);
            network.sense("input", &[(input, 1.0), (negative, -1.0)], 0.0);
            network.map("drawn", "input", thinned(&rising.collect(), |amperes| floor + 0.01 * amperes.abs()));
            // A current that flows with no voltage at the pin comes from the supply.
            let drawn = if curve.at(0.0).abs() > SLIGHT_AMPERES {
                self.add_faded(network, "drawn")
            } else {
                "drawn".to_owned()
            };
            network.connect("input_bias", input, negative, Element::Current(mix([(drawn.as_str(), 1.0)])));
        }
        for &(pin, ohms) in &pins.idle {
            let ohms = ohms
                .filter(|ohms| ohms.is_finite())
                .map_or(IDLE_OHMS, |ohms| ohms.abs().clamp(1.0, IDLE_OHMS));
            network.connect(
                &format!("pin{}", pin + 1),
                Some(pin),
                negative,
                Element::Ohms(round_to(ohms, 4)),
            );
        }
    }
}
