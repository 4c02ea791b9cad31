//! The user's names as identifiers: kept where a dialect allows, replaced where it does not.

use std::collections::HashSet;

use super::Dialect;
use crate::bench::{Pin, Role};
use crate::common::trace::bounds;
use crate::model::{Body, Model};
use crate::netlist::GLOBAL_MARK;

/// Everything that the templates declare starts with one of these.
const OWN_PREFIXES: [&str; 5] = ["s_", "v_", "i_", "f_", "mm_"];

/// A fixed parameter may be off by this share, as one is that a deck works out.
pub const LEEWAY: f64 = 1e-6;

const SPICE_RESERVED: &str = "gnd time temp temper hertz params pi e";
const VERILOG_RESERVED: &str = include_str!("reserved/verilog-ams.txt");
/// The access functions of `disciplines.vams` that are all in capitals.
const UPPER_CASE_RESERVED: [&str; 5] = ["V", "I", "Q", "F", "MMF"];
const VHDL_RESERVED: &str = include_str!("reserved/vhdl-ams.txt");

fn is_reserved(name: &str, dialect: Dialect) -> bool {
    let reserved = match dialect {
        Dialect::VerilogA => VERILOG_RESERVED,
        Dialect::VhdlAms => VHDL_RESERVED,
        _ => SPICE_RESERVED,
    };
    reserved.split_whitespace().any(|word| word.eq_ignore_ascii_case(name))
}

fn is_free(name: &str, dialect: Dialect) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.len() <= 32
        && name
            .split('_')
            .all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric()))
        && !is_reserved(name, dialect)
        && !OWN_PREFIXES.iter().any(|prefix| name.to_lowercase().starts_with(prefix))
}

/// The subcircuit's, module's or entity's name. Only an HDL may force a change.
pub fn model(name: &str, dialect: Dialect) -> String {
    let tame = || name.replace(|c: char| !c.is_ascii_alphanumeric() && !".+-".contains(c), "_");
    match dialect {
        // Verilog can escape names too, but OpenVAF then drops their last character.
        Dialect::VerilogA if !is_free(name, dialect) => match tame().replace(['.', '+', '-'], "_") {
            word if word.starts_with(|c: char| c.is_ascii_digit()) => format!("_{word}"),
            // Keywords are in lower case, and simulators that read SPICE ignore case.
            word if is_reserved(&word, dialect) => match word.to_uppercase() {
                upper if UPPER_CASE_RESERVED.contains(&upper.as_str()) => format!("{word}_model"),
                upper => upper,
            },
            word => word,
        },
        Dialect::VhdlAms if !is_free(name, dialect) => format!("\\{}\\", tame()),
        _ => name.to_owned(),
    }
}

/// ngspice passes no parameter to a name such as `LM358/NS`.
pub fn takes_parameters(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// A parameter cannot share a pin's name or a keyword either.
pub fn can_pass_parameters(model: &Model, dialect: Dialect) -> bool {
    let Body::Network(network) = &model.body else { return true };
    let is_taken = |name: &str| {
        name == "m"
            || !is_free(name, dialect)
            || model.pins.iter().any(|pin| pin.name.eq_ignore_ascii_case(name))
    };
    (takes_parameters(&model.name) || dialect != Dialect::Ngspice)
        && !network.parameters().any(|parameter| is_taken(parameter.0))
}

/// Those of the circuit's own parameters that a dialect can declare. An instance that sets another is refused there.
pub fn fixed_parameters(model: &Model, dialect: Dialect) -> impl Iterator<Item = (&str, f64)> {
    let can_declare = move |name: &str| match dialect {
        Dialect::Ngspice => takes_parameters(&model.name),
        Dialect::Ltspice | Dialect::Pspice => true,
        _ => is_free(name, dialect) && !model.pins.iter().any(|pin| pin.name.eq_ignore_ascii_case(name)),
    };
    model
        .origin
        .fixed
        .iter()
        .map(|(name, value)| (name.as_str(), *value))
        .filter(move |found| can_declare(found.0))
}

pub fn ports(pins: &[Pin], model_name: &str, dialect: Dialect) -> Vec<String> {
    let is_spice = dialect.is_spice();
    // SPICE connects a global node by its name, so that name cannot change.
    let is_fixed = |pin: &Pin| pin.global && is_spice;
    let mut taken: HashSet<String> =
        pins.iter().filter(|pin| is_fixed(pin)).map(|pin| pin.name.to_lowercase()).collect();
    taken.extend((!is_spice).then(|| model_name.to_lowercase()));
    let (lowest, highest) = bounds(pins.iter().filter_map(|pin| pin.role.volts()));
    // The pin at 0 V is no rail where it is a regulator's, or where the supply is negative.
    let has_ground = highest == 0.0 || pins.iter().any(|pin| matches!(pin.role, Role::Line(_)));
    // A role's name must not be one that a later pin has as its own.
    let is_spare = |name: &&str| pins.iter().all(|pin| !pin.name.eq_ignore_ascii_case(name));
    let port = |(index, pin): (usize, &Pin)| {
        if is_fixed(pin) {
            // PSpice has no `.global` card, and marks such a node in its name.
            return match (dialect, pin.name.strip_prefix(GLOBAL_MARK)) {
                (Dialect::Pspice | Dialect::Ltspice, Some(name)) => format!("$G_{name}"),
                (Dialect::Pspice, None) => format!("$G_{}", pin.name),
                _ => pin.name.clone(),
            };
        }
        let by_role = match pin.role {
            Role::InPlus => "in_plus",
            Role::InMinus => "in_minus",
            Role::OutPlus => "out_plus",
            Role::OutMinus => "out_minus",
            Role::In | Role::CurrentIn | Role::Ranged(..) => "in_pin",
            Role::Out | Role::CurrentOut => "out_pin",
            Role::Line(_) => "vin",
            Role::Enable(_) => "enable",
            Role::Feedback => "feedback",
            Role::CommonMode(_) => "vcm",
            Role::Phi1 => "phi1",
            Role::Phi2 => "phi2",
            Role::Volts(0.0) if has_ground => "ground_pin",
            Role::Volts(volts) if volts == highest && volts > lowest.min(0.0) => "vcc",
            Role::Volts(volts) if volts == lowest => "vee",
            Role::Volts(_) | Role::Amperes(_) => "bias",
            _ => "",
        };
        let numbered = (0..).map(|copy| format!("pin{}{}", index + 1, "x".repeat(copy)));
        let mut candidates = [pin.name.clone()]
            .into_iter()
            .chain(Some(by_role).filter(is_spare).map(String::from))
            .filter(|name| is_free(name, dialect))
            .chain(numbered);
        candidates.find(|name| taken.insert(name.to_lowercase())).expect("the numbered names never run out")
    };
    pins.iter().enumerate().map(port).collect()
}

/// The cards that stop ngspice if a parameter has another value.
pub fn guard(word: &str, value: f64) -> String {
    let [value, leeway] = [value, LEEWAY * value.abs()].map(crate::common::units::literal);
    format!(
        ".if (abs({word}-({value})) > {leeway})\nDmacromod_{word} 0 0 {word}_is_fixed_in_this_model\n.endif\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbered_pins_are_named_after_their_roles() {
        for (roles, wanted) in [
            ("in+,in-,out,5,0", "in_plus in_minus out_pin vcc vee"),
            ("in+,in-,out,0,-5", "in_plus in_minus out_pin ground_pin vee"),
            ("vin=-10,0,out", "vin ground_pin out_pin"),
            ("vin=5,0,en=5,fb,out,nc", "vin ground_pin enable feedback out_pin pin6"),
        ] {
            let pin = |(at, role): (usize, &str)| Pin::new((&format!("{}", at + 1), role.parse().unwrap()));
            let pins: Vec<_> = roles.split(',').enumerate().map(pin).collect();
            for dialect in [Dialect::Ngspice, Dialect::VerilogA, Dialect::VhdlAms] {
                assert_eq!(ports(&pins, "part", dialect).join(" "), wanted, "{roles} in {dialect}");
            }
        }
    }
}
