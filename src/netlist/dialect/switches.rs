//! Switches that change smoothly, and LTspice's series voltage, series inductance and current limit.

use super::Translator;
use super::formulas::conducting;
use super::models::Model;
use crate::common::error::Result;
use crate::netlist::token::{setting, words};

/// A smooth switch's conductance at its `control`.
fn conductance(control: &str, model: &Model) -> Option<String> {
    let open = model.operand("roff", if model.kind.ends_with("switch") { "1e6" } else { "1e12" });
    let closed = model.operand("ron", "1");
    let between = |share: String| format!("exp(ln({open}/{closed})*{share})/{open}");
    if model.is_second_level() {
        // LTspice's second level is never quite on or off.
        let [threshold, width] = ["vt", "vh"].map(|name| model.operand(name, "0"));
        return Some(between(format!(
            "(0.5+atan(({control}-{threshold})/max(abs({width}),1e-30))/3.141592653589793)"
        )));
    }
    // The logarithm of PSpice's is a cubic of the control, from off to on. A switch is seldom between the two, and ngspice
    // evaluates only the branch that it takes.
    let [off, on] = model.transition()?;
    let way = format!("(({control}-{off})/({on}-{off}))");
    let cubic = between(format!("{way}*{way}*(3-2*{way})"));
    Some(format!("({way}<=0 ? 1/{open} : ({way}>=1 ? 1/{closed} : {cubic}))"))
}

impl Translator<'_> {
    pub(super) fn switch(&self, text: &str, model: &Model) -> Result<Vec<String>> {
        let (mut lines, fields) = (Vec::new(), words(text));
        let (name, plus, mut minus) = (fields[0], fields[1], fields[2].to_owned());
        let copies = setting(text, "m").map_or(String::new(), |copies| format!(" m={copies}"));
        for (part, letter, copies) in [("vser", 'V', ""), ("lser", 'L', &copies)] {
            if let Some(value) = model.nonzero(part) {
                lines.push(format!("{letter}{name}_{part} {name}_{part} {minus} {value}{copies}"));
                minus = format!("{name}_{part}");
            }
        }
        let control = if name.starts_with(['w', 'W']) {
            format!("I({})", fields[3])
        } else {
            format!("V({},{})", fields[3], fields[4])
        };
        let rest = &text[nom::Offset::offset(text, fields[3])..];
        let own = format!("{name} {plus} {minus} {rest}");
        let siemens = match conductance(&control, model) {
            Some(siemens) => siemens,
            None if model.setting("ilimit").is_none() => return Ok([own].into_iter().chain(lines).collect()),
            // ngspice's switch keeps the state. With a volt across it, its current is its conductance.
            None => {
                lines.extend([
                    format!("V{name}_state 0 {name}_state 1"),
                    format!("{name} {name}_state 0 {}", fields[3..].join(" ")),
                ]);
                format!("(-I(V{name}_state))")
            }
        };
        self.check_settings(text, &["m"])?;
        let current = format!("V({plus},{minus})*{siemens}");
        let current = match model.setting("ilimit").map(|_| model.operand("ilimit", "")) {
            Some(limit) if model.is_second_level() => format!("{limit}*tanh({current}/{limit})"),
            Some(limit) => format!("min(max({current},-{limit}),{limit})"),
            None => current,
        };
        Ok([conducting(&own, &current)].into_iter().chain(lines).collect())
    }
}
