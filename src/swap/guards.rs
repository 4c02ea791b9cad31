//! Cards that stop ngspice when an edit takes a fast deck outside what it was checked for.
//!
//! Each is a `B` source that takes the root of a negative number, which ngspice reports as an error under the source's
//! name. They watch only what sources fix, so no wild Newton step can set them off; and a source of their own tells
//! when ngspice is still ramping the sources up.

use std::collections::{BTreeMap, BTreeSet};

use crate::circuit::{Device, Flat, number_text};
use crate::common::units::round_to;
use crate::reduce::{BETWEEN_LEVELS, Conditions, Reliance, TOO_FAST};

/// The temperature may change by this many degrees.
pub const KELVINS: f64 = 5.0;
/// A supply may change by this share; or, where only its ceiling matters, rise by this share.
const SUPPLY_SHARE: f64 = 0.03;
const CEILING_SHARE: f64 = 0.25;
/// The voltage on a transistor that became a capacitor may change by `CEILING_SHARE` if it is above these volts, far past
/// any threshold; and otherwise by these volts.
const BIAS_VOLTS: (f64, f64) = (1.4, 0.03);
/// A stimulus may go this share of its swing further each way.
const SWING_SHARE: f64 = 0.5;

/// A source has its `dc` value in every analysis but a transient. Where an operating point fails, ngspice tries to reach it
/// by a transient (`optran.c`), so `mm_static` remembers from one iteration to the next that it has seen that value.
const STATIC_SENSOR: &str = "imm_dc 0 mm_dc dc 1 pwl(0 0 1 0)\nrmm_dc mm_dc 0 1\n\
                             bmm_static 0 mm_static i=(v(mm_dc)>0.01 || v(mm_static)>0.5)\nrmm_static mm_static 0 1\n";

/// With `uic`, ngspice starts each net at its `.nodeset` (`cktic.c`). This net then stays at 1, and is otherwise at 0.
const UIC_SENSOR: &str = "rmm_uic mm_uic 0 1e3\ncmm_uic mm_uic 0 1\n.nodeset v(mm_uic)=1\n";

/// For each source by name, the values that it may take.
pub type Ranges = BTreeMap<String, (f64, f64)>;

/// What a deck's top-level sources do now, with the margins that a model of a block allows.
pub fn ranges(flat: &Flat) -> Ranges {
    let (lowest, highest) = flat.rails();
    let range = |device: &Device| {
        let (low, high) = device.source()?.range.filter(|_| device.written.is_some())?;
        let size = if device.letter() == 'v' { highest - lowest } else { low.abs().max(high.abs()) };
        let margin = (SWING_SHARE * (high - low)).max(SUPPLY_SHARE * size).max(f64::EPSILON);
        Some((device.name.to_string(), (round_to(low - margin, 4), round_to(high + margin, 4))))
    };
    flat.devices.iter().filter_map(range).collect()
}

/// Whether every source is within its range.
pub fn holds(ranges: &Ranges, flat: &Flat) -> bool {
    let is_within = |device: &Device, &(low, high): &(f64, f64)| {
        device.source().and_then(|source| source.range).is_some_and(|own| low <= own.0 && own.1 <= high)
    };
    flat.devices.iter().all(|device| ranges.get(&*device.name).is_none_or(|range| is_within(device, range)))
}

/// A lean model has no noise, and nothing in a circuit can ask which analysis is running. But BSIM4 with `tnoimod=1`
/// gets a resistor of a milliohm at each end only if the deck has a noise analysis (`b4v5set.c`), and an ampere
/// through a very wide transistor shows those as 2 mV.
fn noise_sensor(scale: f64) -> String {
    let [length, width] = [1e-5, 1e3].map(|metres| number_text(metres / scale));
    format!(
        ".model mm_noise_sensor nmos level=54 version=4.5 tnoimod=1 vth0=0.1 rdsw=0 rsh=0 xpart=-1\nimm_noise 0 mm_noise 1\n\
         mmm_noise mm_noise mm_guard 0 0 mm_noise_sensor l={length} w={width} nrd=1 nrs=1 ad=0 as=0\n"
    )
}

/// `flat` is the circuit before any pass.
pub fn cards(
    flat: &Flat,
    reliances: &BTreeSet<Reliance>,
    conditions: &Conditions,
    ranges: &Ranges,
) -> String {
    let outside = |signal: &str, (low, high): (f64, f64)| {
        format!("({signal}<{} || {signal}>{})", number_text(round_to(low, 4)), number_text(round_to(high, 4)))
    };
    let mut tests = Vec::new();
    if reliances.contains(&Reliance::Temperature) {
        tests.push((
            "this_temperature".to_owned(),
            outside("temper", (conditions.celsius - KELVINS, conditions.celsius + KELVINS)),
        ));
    }
    for reliance in reliances {
        let &Reliance::Bias(ends, millivolts) = reliance else { continue };
        let ([plus, minus], volts) = (ends.map(|net| flat.name(net)), millivolts as f64 / 1e3);
        let margin = if volts.abs() > BIAS_VOLTS.0 { CEILING_SHARE * volts.abs() } else { BIAS_VOLTS.1 };
        let test = outside(&format!("v({plus},{minus})"), (volts - margin, volts + margin));
        tests.push((format!("this_bias_{}_from_{plus}_to_{minus}", tests.len()), test));
    }
    let mut sensor = String::new();
    if reliances.contains(&Reliance::Transients) {
        sensor += STATIC_SENSOR;
        tests.push(("an_analysis_other_than_tran".to_owned(), "(v(mm_static)>0.5)".to_owned()));
    }
    if reliances.contains(&Reliance::OperatingPoint) {
        sensor += UIC_SENSOR;
        tests.push(("a_start_with_uic".to_owned(), "(time>0 && v(mm_uic)>0.5)".to_owned()));
    }
    if reliances.contains(&Reliance::Pace) {
        tests.push(("so_fast_a_source_on_logic".to_owned(), format!("(v({TOO_FAST})>0.5)")));
    }
    if reliances.contains(&Reliance::Levels) {
        tests.push(("a_slow_or_mid_level_source_on_logic".to_owned(), format!("(v({BETWEEN_LEVELS})>0.6)")));
    }
    let mut rails = BTreeMap::new();
    for reliance in reliances {
        let &Reliance::Rail(net, millivolts) = reliance else { continue };
        let [volts, span] = millivolts.map(|own| own as f64 / 1e3);
        let range = (volts - SUPPLY_SHARE * span, volts + SUPPLY_SHARE * span);
        rails.entry(net).or_insert_with(|| outside(&format!("v({})", flat.name(net)), range));
    }
    let has_ceiling = ranges.is_empty() && reliances.contains(&Reliance::SupplyCeiling);
    for (net, volts) in flat.supplies().into_iter().filter(|_| has_ceiling) {
        let ceiling = number_text(round_to((1.0 + CEILING_SHARE) * volts.abs(), 4));
        rails.entry(net).or_insert_with(|| format!("(abs(v({}))>{ceiling})", flat.name(net)));
    }
    tests.extend(
        rails.into_iter().map(|(net, test)| (format!("this_level_of_the_supply_{}", flat.name(net)), test)),
    );
    for device in &flat.devices {
        let Some(&range) = ranges.get(&*device.name) else { continue };
        let [plus, minus] = [0, 1].map(|at| flat.name(device.nets[at]));
        let signal =
            if device.letter() == 'v' { format!("v({plus},{minus})") } else { format!("i({})", device.name) };
        tests.push((format!("this_level_of_the_source_{}", device.name), outside(&signal, range)));
    }
    if !ranges.is_empty() {
        sensor += &noise_sensor(flat.scale);
        // In a transient, the sensor's own charges can show such a voltage.
        let test = "(time<=0 && v(mm_noise)>1e-3 && v(mm_noise)<3e-3)";
        tests.push(("a_noise_analysis".to_owned(), test.to_owned()));
    }
    let card = |(cause, test): &(String, String)| {
        let cause = cause.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        format!("bmacromod_did_not_check_{cause} mm_guard 0 i=sqrt(1-2*(v(mm_guard)>0.999)*{test})\n")
    };
    match tests.iter().map(card).collect::<String>() {
        cards if cards.is_empty() => cards,
        cards => format!(
            "* ngspice stops outside what this deck was checked for. `macromod run` on the original checks again.\nvmm_guard mm_guard 0 1\n{sensor}{cards}"
        ),
    }
}
