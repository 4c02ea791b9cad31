//! A model's symbols for KiCad, xschem and LTspice.

mod shape;

use std::fmt::Write;

use super::Dialect;
use crate::common::error::{Error, Result};
use crate::common::text::plain;
use crate::common::units::round_to;
use crate::model::{Model, file_stem};
use shape::{Point, Shape, Side, Terminal};

/// A step of the grid in each editor's own units: millimetres for KiCad.
const KICAD_STEP: f64 = 2.54;
const XSCHEM_STEP: f64 = 20.0;
const LTSPICE_STEP: f64 = 16.0;

/// As (file name, text), for models that are all in the files of `library`. KiCad has one file for all.
pub fn files(library: &str, models: &[&Model]) -> Vec<(String, String)> {
    let name = |of: &str, ending: &str| format!("{}.{ending}", file_stem(of));
    let mut files =
        vec![kicad_file(library, models.iter().map(|model| kicad(model, library, None)).collect())];
    for model in models {
        files.extend(xschem(model, library).map(|text| (name(&model.name, "sym"), text)));
        files.push((name(&model.name, "asy"), ltspice(model, library)));
    }
    files
}

fn kicad_file(library: &str, symbols: String) -> (String, String) {
    (
        format!("{}.kicad_sym", file_stem(library)),
        format!("(kicad_symbol_lib (version 20220914) (generator macromod)\n{symbols})\n"),
    )
}

/// The KiCad file of a symbol that can go on a board. Its pins have these numbers of a package, in the subcircuit's order.
pub fn packaged(model: &Model, numbers: &[String]) -> Result<(String, String)> {
    let pins: Vec<_> = Shape::of(model).terminals.into_iter().map(|terminal| terminal.name).collect();
    let is_sound = |(at, number): (usize, &String)| {
        !number.is_empty()
            && number.chars().all(|c| c.is_ascii_alphanumeric())
            && !numbers[..at].contains(number)
    };
    if numbers.len() != pins.len() || !numbers.iter().enumerate().all(is_sound) {
        return Err(Error::new(format!("--package must have {} different pin numbers", pins.len()))
            .hint(format!("give one, such as 3 or A1, for each of: {}", pins.join(" "))));
    }
    Ok(kicad_file(&model.name, kicad(model, &model.name, Some(numbers))))
}

/// The same for every fit, so that a symbol changes only with its pins.
fn description(model: &Model) -> String {
    format!("Behavioural model of {}", model.kind.noun)
}

fn kicad(model: &Model, library: &str, package: Option<&[String]>) -> String {
    let quoted = |text: &str| format!("\"{}\"", plain(text).replace('\\', "\\\\").replace('"', "\\\""));
    let place = |(x, y): Point| [x, y].map(|steps| format!("{:.3}", steps * KICAD_STEP + 0.0)).join(" ");
    let (shape, id) = (Shape::of(model), file_stem(&model.name).replace(':', "_"));
    let font = "(font (size 1.27 1.27))";
    let hidden = if shape.is_labelled { "" } else { " hide" };
    let numbers = package
        .map_or_else(|| (1..=shape.terminals.len()).map(|own| own.to_string()).collect(), <[_]>::to_vec);
    let (numbering, on_board) = if package.is_some() { ("", "yes") } else { (" (pin_numbers hide)", "no") };
    let mut text = format!(
        "  (symbol {}{numbering} (pin_names (offset 0.508){hidden}) (in_bom yes) (on_board {on_board})\n",
        quoted(&id)
    );
    let pins: Vec<_> = shape
        .terminals
        .iter()
        .zip(&numbers)
        .map(|(terminal, number)| format!("{number}={}", terminal.name))
        .collect();
    let fields = [
        ("Reference", "U".to_owned()),
        ("Value", model.name.clone()),
        ("ki_description", description(model)),
        ("Sim.Device", "SUBCKT".to_owned()),
        ("Sim.Library", Dialect::Ngspice.file_name(library)),
        ("Sim.Name", model.name.clone()),
        ("Sim.Pins", pins.join(" ")),
    ];
    for (row, (field, value)) in fields.iter().enumerate() {
        let (at, hidden) =
            (place((shape.label.0, shape.label.1 - row.min(1) as f64)), if row > 1 { " hide" } else { "" });
        let _ = writeln!(
            text,
            "    (property \"{field}\" {} (at {at} 0) (effects {font} (justify left){hidden}))",
            quoted(value)
        );
    }
    let _ = writeln!(text, "    (symbol {}", quoted(&format!("{id}_1_1")));
    for (stroke, index) in shape.strokes.iter().zip(0..) {
        let points: String = stroke.iter().map(|&point| format!(" (xy {})", place(point))).collect();
        let fill = if index == 0 { "background" } else { "none" };
        let _ = writeln!(
            text,
            "      (polyline (pts{points}) (stroke (width 0.254) (type default)) (fill (type {fill})))"
        );
    }
    for (Terminal { name, role, side, at, foot }, number) in shape.terminals.iter().zip(&numbers) {
        let (kind, angle) = match side {
            Side::Left => ("input", 0),
            Side::Right => (if role.is_output() { "output" } else { "passive" }, 180),
            Side::Top => ("passive", 270),
            Side::Bottom => ("passive", 90),
        };
        let (length, name) = (KICAD_STEP * (at.0 - foot.0).hypot(at.1 - foot.1), quoted(name));
        let _ = writeln!(
            text,
            "      (pin {kind} line (at {} {angle}) (length {length:.3}) (name {name} (effects {font})) (number \"{number}\" (effects {font})))",
            place(*at)
        );
    }
    text + "    )\n  )\n"
}

/// None for a name that xschem would take for more than a word.
fn xschem(model: &Model, library: &str) -> Option<String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+./".contains(c);
    let (shape, file) = (Shape::of(model), Dialect::Ngspice.file_name(library));
    model.name.chars().chain(file.chars()).all(is_plain).then_some(())?;
    let place = |(x, y): Point| {
        [x, -y]
            .map(|steps| (round_to(steps * XSCHEM_STEP, 6) * 100.0).round() / 100.0 + 0.0)
            .map(|own| own.to_string())
            .join(" ")
    };
    let mut text = format!(
        "v {{xschem version=3.4.4 file_version=1.2}}\nG {{}}\nK {{type=subcircuit\nformat=\"@name @pinlist {}\"\ntemplate=\"name=x1\"\n\
         spice_sym_def=\".include {file}\"}}\nV {{}}\nS {{}}\nE {{}}\n",
        model.name
    );
    text.extend(shape.lines().map(|[from, to]| format!("L 4 {} {} {{}}\n", place(from), place(to))));
    for (Terminal { name, side, at: (x, y), foot, .. }, number) in shape.terminals.iter().zip(1..) {
        let name = if name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
            name.clone()
        } else {
            format!("pin{number}")
        };
        let (way, shift, turn) = match side {
            Side::Left => ("in", (0.2, 0.3), "0 0"),
            Side::Right => ("out", (-0.2, 0.3), "0 1"),
            Side::Top => ("inout", (0.3, -0.2), "1 0"),
            Side::Bottom => ("inout", (-0.3, 0.2), "3 0"),
        };
        let _ = writeln!(
            text,
            "B 5 {} {} {{name={name} dir={way}}}",
            place((x - 0.125, y + 0.125)),
            place((x + 0.125, y - 0.125))
        );
        text.extend(shape.is_labelled.then(|| {
            format!("T {{{name}}} {} {turn} 0.2 0.2 {{}}\n", place((foot.0 + shift.0, foot.1 + shift.1)))
        }));
    }
    let (x, y) = shape.label;
    Some(format!(
        "{text}T {{@name}} {} 0 0 0.2 0.2 {{}}\nT {{{}}} {} 0 0 0.2 0.2 {{}}\n",
        place((x, y)),
        model.name,
        place((x, y - 0.7))
    ))
}

fn ltspice(model: &Model, library: &str) -> String {
    let place =
        |(x, y): Point| [x, -y].map(|steps| ((steps * LTSPICE_STEP).round() as i64).to_string()).join(" ");
    let (shape, mut text) = (Shape::of(model), "Version 4\nSymbolType CELL\n".to_owned());
    text.extend(shape.lines().map(|[from, to]| format!("LINE Normal {} {}\n", place(from), place(to))));
    let _ = write!(
        text,
        "WINDOW 0 {} Left 2\nWINDOW 3 {} Left 2\nSYMATTR Prefix X\nSYMATTR Value {}\nSYMATTR ModelFile {}\nSYMATTR Description {}\n",
        place((shape.label.0, shape.label.1 + 1.0)),
        place((shape.label.0, shape.label.1 - 0.5)),
        model.name,
        Dialect::Ltspice.file_name(library),
        description(model)
    );
    for (Terminal { name, side, at, .. }, order) in shape.terminals.iter().zip(1..) {
        let side = match side {
            _ if !shape.is_labelled => "NONE",
            Side::Left => "LEFT",
            Side::Right => "RIGHT",
            Side::Top => "TOP",
            Side::Bottom => "BOTTOM",
        };
        let name = plain(name).replace(' ', "_");
        let _ = writeln!(
            text,
            "PIN {} {side} 20\nPINATTR PinName {name}\nPINATTR SpiceOrder {order}",
            place(*at)
        );
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pin_has_a_place_of_its_own_on_the_grid() {
        for file in std::fs::read_dir("fixtures/models").unwrap() {
            let model = Model::load(&file.unwrap().path()).unwrap();
            let places: Vec<_> = Shape::of(&model).terminals.iter().map(|terminal| terminal.at).collect();
            assert_eq!(places.len(), model.pins.iter().filter(|pin| !pin.global).count());
            for (k, (x, y)) in places.iter().enumerate() {
                assert!(
                    x.fract() == 0.0 && y.fract() == 0.0 && !places[..k].contains(&(*x, *y)),
                    "{}",
                    model.name
                );
            }
        }
    }

    #[test]
    fn an_op_amp_is_a_triangle_in_each_editor() {
        let model = Model::load("fixtures/models/opamp.model.json".as_ref()).unwrap();
        insta::assert_snapshot!(
            files("opamp", &[&model])
                .into_iter()
                .map(|(name, text)| format!("{name}\n{text}\n"))
                .collect::<String>()
        );
    }
}
