//! A diode or a transistor from its measured DC curves.
//!
//! All three kinds of transistor have the one law of a channel. A bipolar transistor's transport current is that of a
//! channel in weak inversion, with the base as its gate. They differ in where their two junctions lie.

use super::channel::{Core, Ends, TERMS};
use super::fit::Channel;
use super::knees;
use crate::common::trace::largest;
use crate::solve::curve_fit::{CurveFit, values};
use crate::solve::formula::{Definitions, Recorder, Symbol};
use crate::solve::parameter::Parameter;
use crate::solve::real::{Dual, Real};
use crate::solve::{Element, Network, Node, mix};

const THERMAL_VOLTS: f64 = 0.026;
/// The error that it costs to move a parameter by one of its steps, and the most rounds of a fit without a correction.
const PRIOR: f64 = 0.01;
const ROUNDS: usize = 80;
/// A correction is fitted only with this many points above the floor.
const ENOUGH_POINTS: usize = 2 * TERMS;
/// A diode has at most this many knees forward and in reverse. One more must take this share off the cost.
const MOST_KNEES: [usize; 2] = [4, 3];
const KNEE_MUST_GAIN: f64 = 0.25;
/// Where the data do not show a junction, it carries about these amperes at these volts.
const USUAL_JUNCTION: (f64, f64) = (0.75, 3e-3);
/// A relative error beyond this counts for less and less.
const OUTLIER: f64 = 0.15;
/// A current of more than this share of the largest is the channel's, and no leak through the oxide.
const MOST_LEAK: f64 = 1e-5;
/// Each terminal has this leak and this capacitance to the last, so that no node floats or jumps.
const LEAK_OHMS: f64 = 1e12;
const LEAST_FARADS: f64 = 1e-15;

#[derive(Debug, Clone, Copy, PartialEq, strum::Display, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Part {
    Mosfet,
    Jfet,
    Bipolar,
    Diode,
}

impl Part {
    pub fn pins(self) -> &'static [&'static str] {
        match self {
            Self::Mosfet => &["drain", "gate", "source", "bulk"],
            Self::Jfet => &["drain", "gate", "source"],
            Self::Bipolar => &["collector", "base", "emitter"],
            Self::Diode => &["anode", "cathode"],
        }
    }
}

/// One reading, as of an n-type device. A base is the gate here, a collector or an anode the drain, and an emitter the source.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    /// Of gate, drain and source over the last pin. The gate's is NaN if only its current is known.
    pub volts: [f64; 3],
    /// Into the drain, and into the gate if that is known.
    pub amperes: f64,
    pub gate_amperes: Option<f64>,
    /// Whether the instrument set the gate's current, and not its voltage.
    pub is_driven_by_current: bool,
}

/// The currents below which the drain's and the gate's readings are mostly noise.
pub type Floors = [f64; 2];

pub struct Device {
    pub part: Part,
    /// A diode's leak and then its knees. A transistor's channel, its leak, its collector's resistance, and its knees,
    /// of which a MOSFET's last is the oxide's.
    values: Vec<f64>,
    /// How many of the knees are a diode's forward ones, or the source junction's.
    first_knees: usize,
}

/// Through the channel from drain to source, and forward through the junctions at the drain and at the source.
struct Currents<T> {
    channel: T,
    junctions: [T; 2],
    /// From a MOSFET's drain and from its source, through the oxide into the gate.
    tunnelling: [T; 2],
}

/// A difference that is relative well above `floor`, and absolute below it. It grows slowly beyond [`OUTLIER`], so that
/// readings of what the law lacks, such as breakdown, do not spoil the rest.
fn companded(found: f64, wanted: f64, floor: f64) -> f64 {
    let error = (found / floor).asinh() - (wanted / floor).asinh();
    OUTLIER * (error / OUTLIER).asinh()
}

/// A [`Device`] with its numbers ready to be used in one type.
struct Law<'a, T> {
    part: Part,
    channel: Option<(Core<T>, Vec<T>)>,
    leak: f64,
    collector_ohms: f64,
    knees: (&'a [f64], &'a [f64]),
    oxide: &'a [f64],
}

impl<'a, T: Real> Law<'a, T> {
    fn new(part: Part, values: &'a [f64], first_knees: usize) -> Self {
        let (channel, rest) =
            values.split_at(if part == Part::Diode { 0 } else { Core::<f64>::NAMES.len() + TERMS });
        let mut channel = (!channel.is_empty()).then(|| Channel::split(channel));
        channel
            .iter_mut()
            .filter(|_| values[Core::<f64>::NAMES.len()..][..TERMS] == [0.0; TERMS])
            .for_each(|own| own.1.clear());
        let (rest, oxide) = rest.split_at(rest.len() - if part == Part::Mosfet { knees::SIZE } else { 0 });
        Self {
            part,
            oxide,
            channel,
            leak: rest[0],
            collector_ohms: rest[1],
            knees: rest[2..].split_at(knees::SIZE * first_knees),
        }
    }

    fn currents(&self, bias @ [gate, drain, source]: [T; 3]) -> Currents<T> {
        let leak = (drain - source) * self.leak;
        let Some((core, correction)) = &self.channel else {
            let channel = leak + knees::current(self.knees.0, drain) - knees::current(self.knees.1, -drain);
            return Currents { channel, junctions: [0.0.into(); 2], tunnelling: [0.0.into(); 2] };
        };
        let mut channel = core.conduction(correction, &Ends::of(bias)).amperes;
        if self.collector_ohms > 0.0 {
            channel = channel.node("forward_transport", None);
        }
        let anode = if self.part == Part::Mosfet { 0.0.into() } else { gate };
        let at_drain = knees::current(self.knees.1, anode - drain + channel * self.collector_ohms);
        Currents {
            channel: channel + leak,
            junctions: [at_drain, knees::current(self.knees.0, anode - source)],
            tunnelling: [drain, source].map(|end| knees::current(self.oxide, end - gate)),
        }
    }
}

impl Law<'_, Dual> {
    /// The gate's voltage and current, and the drain's current, under the instrument's drive.
    fn at(&self, point: &Point) -> [f64; 3] {
        let at = |gate: f64| {
            let Currents { channel, junctions, tunnelling } =
                self.currents(Dual::along([gate, point.volts[1], point.volts[2]], 0));
            (
                junctions[0] + junctions[1],
                (channel - junctions[0] + tunnelling[0]).value + point.volts[1] / LEAK_OHMS,
            )
        };
        let mut gate = point.volts[0];
        if let Some(wanted) = point.gate_amperes.filter(|_| point.is_driven_by_current) {
            gate = point.volts[1].min(point.volts[2]) + 0.65;
            // Newton's method on the logarithm of the current, which is nearly straight.
            for _ in 0..40 {
                let own = at(gate).0;
                let step =
                    if own.value > 0.0 { (wanted / own.value).ln() * own.value / own.slope } else { 0.2 };
                gate += step.clamp(-0.3, 0.3);
                if step.abs() < 1e-9 {
                    break;
                }
            }
        }
        let (into_gate, into_drain) = at(gate);
        [gate, into_gate.value, into_drain]
    }

    fn errors(&self, points: &[Point], floors: Floors, errors: &mut Vec<f64>) {
        for point in points {
            let [volts, into_gate, into_drain] = self.at(point);
            errors.push(companded(into_drain, point.amperes, floors[0]));
            errors.extend(match point.gate_amperes.filter(|_| self.part != Part::Mosfet) {
                Some(_) if point.is_driven_by_current => {
                    Some(volts - point.volts[0]).filter(|own| own.is_finite())
                }
                wanted => wanted.map(|wanted| companded(into_gate, wanted, floors[1])),
            });
        }
    }
}

impl Device {
    /// None if no law could be kept monotone.
    pub fn fit(part: Part, points: &[Point], floors: Floors) -> Option<Self> {
        // With no voltage across it, a reading shows only the instrument's offset.
        let is_biased = |point: &&Point| part == Part::Bipolar || point.volts[1] != point.volts[2];
        let points = &points.iter().filter(is_biased).copied().collect::<Vec<_>>();
        if part == Part::Diode {
            Some(Self::diode(points, floors))
        } else {
            Self::transistor(part, points, floors)
        }
    }

    fn diode(points: &[Point], floors: Floors) -> Self {
        let sides = [1.0, -1.0].map(|sign| {
            let own = points.iter().map(|point| (sign * point.volts[1], sign * point.amperes));
            let mut own: Vec<_> = own.filter(|point| point.0 > 0.0 && point.1 > floors[0] / 3.0).collect();
            own.sort_by(|a, b| a.0.total_cmp(&b.0));
            own
        });
        let leak = 0.1 * floors[0] / largest(&points.iter().map(|point| point.volts[1]).collect::<Vec<_>>());
        let fit = |counts: [usize; 2]| {
            let [forward, reverse] = [0, 1].map(|side| knees::along(&sides[side], counts[side]));
            let first_knees = forward.len() / knees::SIZE;
            let residuals = |values: &[f64], errors: &mut Vec<f64>| {
                Law::new(Part::Diode, values, first_knees).errors(points, floors, errors)
            };
            let fit = CurveFit { residuals, prior: 0.3 * PRIOR, rounds: ROUNDS };
            let found =
                fit.from([vec![Parameter::log(leak), Parameter::fixed(0.0)], forward, reverse].concat());
            (fit.cost(&found), Self { part: Part::Diode, values: values(&found), first_knees })
        };
        let (mut counts, mut best) = ([1, 1], fit([1, 1]));
        for side in [0, 1, 0] {
            for count in (counts[side] + 1..=MOST_KNEES[side])
                .take_while(|count| sides[side].len() > 2 * knees::SIZE * count)
            {
                let mut more = counts;
                more[side] = count;
                let own = fit(more);
                if own.0 < (1.0 - KNEE_MUST_GAIN) * best.0 {
                    (counts, best) = (more, own);
                }
            }
        }
        best.1
    }

    /// The source junction's knees, and then the drain junction's one.
    fn first_junctions(part: Part, points: &[Point]) -> Vec<Parameter> {
        let knee = |(volts, amperes): (f64, f64)| knees::through(volts, amperes, THERMAL_VOLTS);
        if part != Part::Bipolar {
            return [knee(USUAL_JUNCTION); 2].concat();
        }
        let is_active = |point: &&Point| point.volts[1] - point.volts[2] > 0.4;
        let base = |point: &&Point| point.gate_amperes.unwrap_or(point.amperes / 100.0);
        let top =
            points.iter().filter(is_active).max_by(|a, b| base(a).total_cmp(&base(b))).unwrap_or(&points[0]);
        let volts =
            Some(top.volts[0] - top.volts[2]).filter(|own| own.is_finite()).unwrap_or(USUAL_JUNCTION.0);
        let amperes = base(&top).max(1e-12);
        let recombination = knees::through(volts, 0.03 * amperes, 2.0 * THERMAL_VOLTS);
        [knee((volts, amperes)), recombination, knee((volts, 0.3 * top.amperes.max(amperes)))].concat()
    }

    fn transistor(part: Part, points: &[Point], floors: Floors) -> Option<Self> {
        let junctions = Self::first_junctions(part, points);
        let (first_knees, mut core) = (junctions.len() / knees::SIZE - 1, Core::guess());
        let column =
            |at: usize| points.iter().map(move |point| point.volts[at]).filter(|volts| volts.is_finite());
        let span = largest(&column(0).chain(column(1)).collect::<Vec<_>>()).max(1.0);
        let top = largest(&points.iter().map(|point| point.amperes).collect::<Vec<_>>());
        if part != Part::Mosfet {
            core.source_coupling = Parameter::fixed(1.0);
            [core.body_effect, core.drain_coupling_body, core.slope_body, core.bulk_charge_body] =
                [Parameter::fixed(0.0); 4];
        }
        if part == Part::Bipolar {
            (core.slope.value, core.drain_coupling.value, core.modulation_weak.value) =
                (THERMAL_VOLTS, 1e-5, 1e-4);
        }
        (core.drain_coupling.value, core.modulation.value) =
            (core.drain_coupling.value * 2.0 / span, 0.05 / span);
        core.drain_coupling_near.value = 0.3 * core.drain_coupling.value;
        core.half_excess.value = span / 2.0;
        let ohms = if part == Part::Bipolar { Parameter::log(0.02 / top) } else { Parameter::fixed(0.0) };
        let mut rest = [vec![Parameter::log(0.01 * floors[0] / span), ohms], junctions].concat();
        if part == Part::Mosfet {
            // The oxide gets a leak only if the drain's readings with the gate below it show one.
            let is_off = |point: &&Point| point.volts[0] <= point.volts[2] && point.volts[1] > point.volts[2];
            let furthest = points
                .iter()
                .filter(is_off)
                .max_by(|a, b| (a.volts[1] - a.volts[0]).total_cmp(&(b.volts[1] - b.volts[0])));
            rest.extend(
                match furthest.filter(|own| own.amperes > floors[0] && own.amperes < MOST_LEAK * top) {
                    Some(own) => knees::through(own.volts[1] - own.volts[0], 0.5 * own.amperes, span / 6.0),
                    None => [0.0, 1.0, 0.0].map(Parameter::fixed),
                },
            );
        }
        let whole = |core: &[Parameter]| [core, &[Parameter::fixed(0.0); TERMS], &rest].concat();

        let first = values(&whole(&core.list()));
        let first = Law::<Dual>::new(part, &first, first_knees);
        let conducting =
            points.iter().filter(|point| point.amperes > floors[0] && point.volts[1] > point.volts[2]);
        let currents: Vec<_> = conducting
            .map(|point| ([first.at(point)[0], point.volts[1], point.volts[2]], point.amperes))
            .collect();
        let (low, high) = crate::common::trace::bounds(currents.iter().map(|own| own.0[0] - own.0[2]));
        let reach = (high - low).max(0.3);
        let thresholds: Vec<_> =
            (0..=60).map(|step| low - reach + (2.0 * reach + 0.3) * f64::from(step) / 60.0).collect();
        core.threshold = Parameter::linear(low, 0.3 * reach.max(1.0));

        let errors = |values: &[f64], errors: &mut Vec<f64>| {
            Law::new(part, values, first_knees).errors(points, floors, errors)
        };
        let start = whole(&Channel::guess(core, &thresholds, &currents).0);
        let mut found = CurveFit { residuals: &errors, prior: 2.0 * PRIOR, rounds: ROUNDS }.from(start);
        let plain = Channel(found.clone());
        if currents.len() >= ENOUGH_POINTS {
            found[Core::<f64>::NAMES.len()..][..TERMS].fill(Parameter::linear(0.0, 0.3));
        }
        let found =
            Channel(found).refined((PRIOR, span), errors).or_else(|| plain.refined((PRIOR, span), errors))?;
        Some(Self { part, values: values(&found.0), first_knees })
    }

    /// For each point, the gate's voltage and current, and the drain's current.
    pub fn at(&self, points: &[Point]) -> Vec<[f64; 3]> {
        let law = Law::<Dual>::new(self.part, &self.values, self.first_knees);
        points.iter().map(|point| law.at(point)).collect()
    }

    /// Between the pins of its part. `polarity` is -1 for a p-type device.
    pub fn network(&self, polarity: f64) -> Network {
        let (recorder, mut network, last) =
            (Recorder::new(Definitions::Nodes), Network::default(), self.part.pins().len() - 1);
        let (gate, source) = if self.part == Part::Diode { (last, last) } else { (1, 2) };
        let bias = [gate, 0, source].map(|pin| {
            let name = format!("{}_voltage", self.part.pins()[pin]);
            (pin != last)
                .then(|| network.sense(&name, &[(Some(pin), polarity), (Some(last), -polarity)], 0.0));
            if pin == last { 0.0.into() } else { recorder.input(&name) }
        });
        let Currents { channel, junctions, tunnelling } =
            Law::new(self.part, &self.values, self.first_knees).currents(bias);
        let (names, anode) = (self.part.pins(), if self.part == Part::Mosfet { last } else { gate });
        let main = if self.part == Part::Bipolar {
            "transport"
        } else if self.part == Part::Diode {
            "junction"
        } else {
            "channel"
        };
        let mut branches = vec![(main.to_owned(), channel, [0, source])];
        let sides = junctions.into_iter().zip([0, source]).filter(|_| self.part != Part::Diode);
        branches
            .extend(sides.map(|(amperes, pin)| (format!("{}_junction", names[pin]), amperes, [anode, pin])));
        let leaks = tunnelling.into_iter().zip([0, source]).filter(|leak| matches!(leak.0, Symbol::Step(..)));
        branches
            .extend(leaks.map(|(amperes, pin)| (format!("{}_tunnelling", names[pin]), amperes, [pin, gate])));
        for (name, amperes, [from, to]) in branches {
            let signal = format!("{name}_amperes");
            recorder.define(&signal, amperes);
            network.connect(
                &format!("{name}_path"),
                Some(from),
                Some(to),
                Element::Current(mix([(signal.as_str(), polarity)])),
            );
        }
        network
            .signals
            .extend(recorder.definitions().into_iter().map(|(name, formula)| (name, Node::Formula(formula))));
        for (pin, name) in names[..last].iter().enumerate() {
            network.connect(&format!("{name}_leak"), Some(pin), Some(last), Element::Ohms(LEAK_OHMS));
            network.connect(&format!("{name}_stray"), Some(pin), Some(last), Element::Farads(LEAST_FARADS));
        }
        network.trim();
        network
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leak_through_the_oxide_is_fitted_and_a_wild_reading_spoils_no_other() {
        let channel = Channel(Core::guess().list()).law().0;
        let reading = |volts: [f64; 3]| {
            let leak = 4e-12 * (2.0 * (volts[1] - volts[0])).exp_m1();
            let amperes = channel.conduction(&[], &Ends::of(volts)).amperes + leak;
            Point { volts, amperes, gate_amperes: None, is_driven_by_current: false }
        };
        let gates = (-6..=12).map(|step| 0.1 * f64::from(step));
        let mut points: Vec<_> =
            gates.flat_map(|gate| [0.1, 0.6, 1.2].map(|drain| reading([gate, drain, 0.0]))).collect();
        let sound = points.clone();
        points[50].amperes *= 30.0;
        let found = Device::fit(Part::Mosfet, &points, [1e-11; 2]).unwrap().at(&sound);
        for (own, wanted) in found.iter().zip(&sound).filter(|pair| pair.1.amperes > 2e-11) {
            assert!((own[2] / wanted.amperes - 1.0).abs() < 0.1, "{own:?} for {wanted:?}");
        }
    }
}
