//! Connects the fitted equations to the pins, and adds what the pins draw.

use std::f64::consts::TAU;

use super::structure::Scales;
use crate::block::opamp::{Part, Port, Training};
use crate::block::{Rails, Role};
use crate::common::table::Table;
use crate::common::trace::Spectrum;
use crate::common::units::round_to;
use crate::fit::least_squares::NormalEquations;
use crate::fit::mmgsd::graph::{Graph, Unit};
use crate::fit::{Element, Network, Node, ONE, SAVED_DIGITS, mix};

/// Below these, a current or a capacitance is the simulator's own leakage.
const LEAST_AMPERES: f64 = 2e-11;
const LEAST_FARADS: f64 = 1e-15;
/// A capacitor takes as long to simulate as a table. So an output capacitance below this share
/// of the lightest load is left out, and one between the inputs that is below these farads is
/// counted with each input's own.
const SLIGHT_LOAD: f64 = 0.01;
const SLIGHT_COUPLING: f64 = 0.1e-12;
/// Keeps a pin that the model does not use from floating.
const IDLE_OHMS: f64 = 1e9;
/// A supply current that a straight line gives within this share needs no table.
const SUPPLY_TOLERANCE: f64 = 0.02;

/// A network that so far senses `difference`, `common`, `excess` and `out`, referred to the
/// negative supply pin and zero at the part's centre level.
pub fn senses(part: &Part) -> Network {
    let Rails { positive, negative } = part.rails;
    let [plus, minus, out] = [Role::InPlus, Role::InMinus, Role::Out].map(|role| part.harness.pin(role));
    let rest = part.centre() + part.harness.span() / 2.0;
    let mut network = Network::default();
    network.sense("difference", &[(plus, 1.0), (minus, -1.0)], 0.0);
    network.sense("common", &[(plus, 0.5), (minus, 0.5), (negative, -1.0)], -rest);
    network.sense("excess", &[(positive, 1.0), (negative, -1.0)], -part.harness.span());
    network.sense("out", &[(out, 1.0), (negative, -1.0)], -rest);
    network
}

pub fn network(graph: &Graph, part: &Part, training: &Training, scales: &Scales) -> Network {
    let mut network = senses(part);
    let out = part.harness.pin(Role::Out);
    for (name, unit) in &graph.units {
        match unit {
            // The output's state is the pin's own voltage.
            Unit::State { time_constant, .. } if *name == graph.output => {
                let farads = round_to(time_constant.value * scales.current, SAVED_DIGITS);
                if farads > SLIGHT_LOAD * part.loading.light {
                    network.connect("output_capacitance", out, part.rails.negative, Element::Farads(farads));
                }
            }
            _ => network.signals.extend(unit.node().map(|node| ((*name).to_owned(), node))),
        }
    }
    let steering = graph.clone().shape("pair").centre.value;
    connect_pins(&mut network, part, training, scales.current, Some(1.0 / steering));
    network
}

/// Wire the signal `current`, in units of `unit` amperes, to the output; then the supply, the
/// inputs and the idle pins. With `linear_input`, the signal `pair` steers the input currents.
pub fn connect_pins(
    network: &mut Network,
    part: &Part,
    training: &Training,
    unit: f64,
    linear_input: Option<f64>,
) {
    network.connect(
        "output",
        part.rails.positive,
        part.harness.pin(Role::Out),
        Element::Current(mix([("current", unit)])),
    );
    connect_supply(network, part, training, unit);
    connect_inputs(network, part, training, linear_input);
    for (index, pin) in part.harness.pins.iter().enumerate() {
        let port = training.ports.iter().find(|port| port.pin == index);
        let name = format!("pin{}", index + 1);
        match (pin.role, port) {
            (Role::Open, _) => {
                network.connect(&name, Some(index), part.rails.negative, Element::Ohms(IDLE_OHMS))
            }
            (Role::Volts(_) | Role::Amperes(_), Some(port)) => {
                let (rail, rail_volts) = return_rail(part, port);
                let ohms = ((port.volts - rail_volts) / port.amperes).abs();
                let ohms =
                    if ohms.is_finite() && ohms > 0.0 { ohms.clamp(1.0, IDLE_OHMS) } else { IDLE_OHMS };
                network.connect(&name, Some(index), rail, Element::Ohms(round_to(ohms, SAVED_DIGITS)));
            }
            _ => {}
        }
    }
    network.trim();
}

/// The rail that a pin's current goes to or comes from, and its voltage.
fn return_rail(part: &Part, port: &Port) -> (Option<usize>, f64) {
    let half = part.harness.span() / 2.0;
    if port.amperes < 0.0 { (part.rails.positive, half) } else { (part.rails.negative, -half) }
}

fn connect_inputs(network: &mut Network, part: &Part, training: &Training, linear_input: Option<f64>) {
    let hertz = 0.1 / (TAU * part.time_constant);
    let farads = |admittance: &Spectrum| admittance.map(|value| value.im).at(hertz) / (TAU * hertz);
    let siemens = |admittance: &Spectrum| admittance.map(|value| value.re).at(hertz / 100.0);
    let [[plus_plus, plus_minus], [minus_plus, minus_minus]] = &training.input_admittance;
    let own = [farads(plus_plus), farads(minus_minus)];
    let between = (-(farads(plus_minus) + farads(minus_plus)) / 2.0).min(own[0]).min(own[1]);
    let between = if between > SLIGHT_COUPLING { between } else { 0.0 };
    let conductance = (-(siemens(plus_minus) + siemens(minus_plus)) / 2.0).max(0.0);
    let pins = [Role::InPlus, Role::InMinus].map(|role| part.harness.pin(role));
    let mut capacitor = |name, from, to, farads: f64| {
        if farads > LEAST_FARADS {
            network.connect(name, from, to, Element::Farads(round_to(farads, 4)));
        }
    };
    capacitor("input_capacitance", pins[0], pins[1], between);
    capacitor("plus_capacitance", pins[0], part.rails.negative, own[0] - between);
    capacitor("minus_capacitance", pins[1], part.rails.negative, own[1] - between);
    for (name, pin, sign) in [("plus_bias", pins[0], 1.0), ("minus_bias", pins[1], -1.0)] {
        let Some(port) =
            training.ports.iter().find(|port| Some(port.pin) == pin && port.amperes.abs() > LEAST_AMPERES)
        else {
            continue;
        };
        // A base current is steered as the pair is, so it stays bounded under overdrive.
        let steered = linear_input.map_or(0.0, |volts| sign * (conductance * volts).min(port.amperes.abs()));
        network.connect(
            name,
            pin,
            return_rail(part, port).0,
            Element::Current(mix([(ONE, port.amperes), ("pair", steered)])),
        );
    }
}

/// The output's current all comes from the positive pin. A second current, from pin to pin, is
/// then the quiescent current plus whatever the output sinks; it is fitted to the DC sweeps.
fn connect_supply(network: &mut Network, part: &Part, training: &Training, unit: f64) {
    let drawn = |sign: f64| training.ports.iter().map(|port| (sign * port.amperes).max(0.0)).sum::<f64>();
    // Each sample: output current, output voltage, excess supply, and the current through.
    let mut samples = Vec::new();
    for run in training.recordings.iter().filter(|run| run.time.is_empty()) {
        for (k, &out) in run.output.iter().enumerate() {
            let load = run.fixture.conductance * out + run.current[k];
            let through = match &run.supply_currents {
                [Some(positive), _] => positive[k] - load - drawn(-1.0),
                [None, Some(negative)] => negative[k] - drawn(1.0),
                [None, None] => continue,
            };
            // Clipping starves or floods inner stages, which the output current cannot tell.
            let difference = run.plus[k] - run.minus[k] - run.fixture.feedback * out;
            let is_linear =
                difference.abs() < 0.2 * part.slew_rates.0 * part.time_constant * part.loading.feedback;
            let is_inside = (part.level(0.1)..part.level(0.9)).contains(&out);
            samples.push((
                [load / unit, out - part.centre() + run.fixture.excess / 2.0, run.fixture.excess],
                through,
                if is_linear && is_inside { 1.0 } else { 0.02 },
            ));
        }
    }
    let quiescent = part.quiescent_current;
    let fit = |knots: &[f64]| {
        let basis = |[load, out, excess]: [f64; 3]| {
            [1.0, out, excess, load]
                .into_iter()
                .chain(knots.iter().map(move |knot| (load - knot).max(0.0)))
                .collect::<Vec<_>>()
        };
        let weight = |sample: &([f64; 3], f64, f64)| sample.2 / (quiescent + sample.0[0].abs() * unit);
        let mut equations = NormalEquations::new(4 + knots.len());
        samples.iter().for_each(|sample| equations.add(weight(sample), &basis(sample.0), sample.1));
        let solution = equations.solve();
        let value = |at: [f64; 3]| basis(at).iter().zip(&solution).map(|(a, b)| a * b).sum::<f64>();
        let squares: f64 =
            samples.iter().map(|sample| (weight(sample) * (value(sample.0) - sample.1)).powi(2)).sum();
        let error = (squares / samples.iter().map(|sample| sample.2 * sample.2).sum::<f64>()).sqrt();
        let ends = [knots.first().unwrap_or(&0.0) - 1.0, knots.last().unwrap_or(&0.0) + 1.0];
        let loads = [ends[0]].into_iter().chain(knots.iter().copied()).chain([ends[1]]);
        let table =
            Table::new(loads.map(|load| (load, round_to(value([load, 0.0, 0.0]) / unit, SAVED_DIGITS))));
        (error, table, solution[1], solution[2])
    };
    let scale = round_to(quiescent / unit, 2);
    let (straight, bent) =
        (fit(&[]), fit(&[-4.0, -1.0, -0.25, 0.0, 0.25, 1.0, 4.0].map(|knot| knot * scale)));
    let is_straight = straight.0 < SUPPLY_TOLERANCE.max(1.5 * bent.0);
    let (_, table, per_volt, per_excess) = if is_straight { straight } else { bent };
    let significant =
        |gain: f64, range: f64| if (gain * range).abs() > SUPPLY_TOLERANCE * quiescent { gain } else { 0.0 };
    let mut through = mix([
        ("out", significant(per_volt, part.harness.span() / 2.0)),
        ("excess", significant(per_excess, part.harness.span())),
    ]);
    if is_straight {
        through
            .extend(mix([(ONE, unit * table.at(0.0)), ("current", significant(unit * table.slope(0), 1.0))]));
    } else {
        network.add("through", Node::Map { of: "current".to_owned(), table });
        through.extend(mix([("through", unit)]));
    }
    network.connect("supply", part.rails.positive, part.rails.negative, Element::Current(through));
}
