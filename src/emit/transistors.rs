//! Fitted MOSFETs as templates see them: the one module of a fast deck, and a whole subcircuit of them.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};

use super::formula::Writer;
use super::view::real_text;
use super::{Dialect, Templates, names};
use crate::bench::{Pin, Role};
use crate::circuit::{Flat, Net};
use crate::common::error::Result;
use crate::common::text::plain;
use crate::methods::device::Recording;
use crate::reduce::{Element, Placed, Portable};

/// The digits of a law's numbers, and of a part's values.
const DIGITS: (usize, usize) = (10, 6);

#[derive(Serialize)]
struct Law {
    model_parameters: Vec<String>,
    instance_parameters: Vec<String>,
    definitions: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    name: String,
    value: String,
}

impl Law {
    fn new(recording: Recording, dialect: Dialect) -> Self {
        let Recording { model_parameters, instance_parameters, definitions } = recording;
        let writer = Writer { dialect, number: &|number| real_text(number, DIGITS.0), input: &String::clone };
        let steps =
            definitions.into_iter().map(|(name, formula)| Step { name, value: writer.text(&formula) });
        Self { model_parameters, instance_parameters, definitions: steps.collect() }
    }
}

/// The letters and digits of a name after a prefix, with no two underscores in a row.
fn identifier(prefix: &str, name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    [prefix].into_iter().chain(words).collect::<Vec<_>>().join("_")
}

/// A subcircuit of fitted MOSFETs.
pub struct Subcircuit<'a> {
    pub name: &'a str,
    /// Each pin's name, and that of its net in `flat`.
    pub pins: Vec<(&'a str, String)>,
    pub flat: &'a Flat,
    pub portable: &'a Portable,
    /// The temperatures that it may be run at.
    pub celsius: (f64, f64),
}

impl Subcircuit<'_> {
    fn variables(&self, dialect: Dialect) -> Value {
        let pins: Vec<_> = self.pins.iter().map(|pin| Pin::new((pin.0, Role::Open))).collect();
        let (ports, mut inner) = (names::ports(&pins, self.name, dialect), BTreeMap::new());
        let mut node = |net: Net| {
            let name = self.flat.name(net);
            match self.pins.iter().position(|pin| pin.1 == name) {
                Some(at) => Some(ports[at].clone()),
                None => (net != Net::GROUND).then(|| {
                    inner
                        .entry(net)
                        .or_insert_with(|| identifier(&format!("mm_{}", net.index()), name))
                        .clone()
                }),
            }
        };
        let (number, mut diodes) = (|value: f64| real_text(value, DIGITS.1), Vec::new());
        let mut part = |Placed { name, nets, copies, element }: &Placed| {
            let (kind, law, values) = match element {
                Element::Mosfet(fit, own) => ("mosfet", fit + 1, own.parameters().map(|own| own.1).collect()),
                Element::Diode(diode, junction) => {
                    let known = diodes.iter().position(|own| own == diode);
                    diodes.extend(known.is_none().then_some(*diode));
                    (
                        "diode",
                        known.map_or(diodes.len(), |at| at + 1),
                        vec![junction.fixed, junction.graded, junction.saturation],
                    )
                }
                Element::Linear { siemens, farads } => ("linear", 0, vec![copies * siemens, copies * farads]),
                Element::Volts(volts) => ("voltage", 0, vec![*volts]),
                Element::Amperes(amperes) => ("current", 0, vec![*amperes]),
            };
            json!({
                "name": plain(name), "kind": kind, "law": law, "copies": number(*copies),
                "nodes": nets.iter().map(|&net| node(net).unwrap_or_default()).collect::<Vec<_>>(),
                "values": values.into_iter().map(number).collect::<Vec<_>>(),
            })
        };
        let parts: Vec<_> = self.portable.parts.iter().map(&mut part).collect();
        let fits = self.portable.fits.iter();
        let fits = fits.map(
            |own| json!({"polarity": number(own.polarity), "law": Law::new(Recording::of(own), dialect)}),
        );
        json!({
            "name": names::model(self.name, dialect), "stem": identifier("mm", self.name), "ports": ports, "inner": inner.into_values().collect::<Vec<_>>(),
            "fits": fits.collect::<Vec<_>>(), "parts": parts, "celsius": [number(self.celsius.0), number(self.celsius.1)],
            "diodes": diodes.iter().map(|own| Law::new(Recording::of_diode(own), dialect)).collect::<Vec<_>>(),
        })
    }
}

impl Templates {
    /// The one Verilog-A module of all fitted MOSFETs.
    pub fn transistors(&self, name: &str) -> Result<String> {
        let variables = json!({"name": name, "law": Law::new(Recording::general(), Dialect::VerilogA)});
        Ok(Dialect::VerilogA.fold(&self.filled("transistors.tera", &variables)?))
    }

    /// In Verilog-A or in VHDL-AMS, without a header.
    pub fn subcircuit(&self, subcircuit: &Subcircuit, dialect: Dialect) -> Result<String> {
        Ok(dialect
            .fold(&self.filled(&format!("transistors-{dialect}.tera"), &subcircuit.variables(dialect))?))
    }
}
