//! Timed gates as a module of plain Verilog, for a digital simulator.

use std::fmt::Write;

use crate::bench::Role;
use crate::circuit::{Flat, Net};
use crate::common::trace::largest;
use crate::reduce::{Delays, Gates, TimedGate};

/// The module's least step of time, in seconds.
const PRECISION: f64 = 1e-13;

/// A name of the user's as an escaped identifier, which is the same as the plain one and can be no keyword.
fn escaped(name: &str) -> String {
    format!("\\{} ", name.replace(|c: char| !c.is_ascii_graphic(), "_"))
}

fn picoseconds(seconds: f64) -> f64 {
    (seconds / PRECISION).round().max(0.0) / 10.0
}

/// A continuous assignment swallows a pulse that is shorter than its delay.
fn gate(
    text: &mut String,
    gate: &TimedGate,
    delays: &Delays,
    signal: &impl Fn(Net) -> String,
) -> std::fmt::Result {
    let (id, output, count) = (gate.output.index(), signal(gate.output), gate.levels.len());
    writeln!(text, "\n  wire [{}:0] mm_in{id};", gate.inputs.len().max(1) - 1)?;
    for (at, (&net, own)) in gate.inputs.iter().zip(&delays.inputs).enumerate() {
        let [fall, rise] = own.map(picoseconds);
        writeln!(text, "  assign #({rise}, {fall}) mm_in{id}[{at}] = {};", signal(net))?;
    }
    let mut asks = [Vec::new(), Vec::new()];
    for (at, speed) in delays.speeds.iter().enumerate() {
        let name = format!("mm_{}{id}_{at}", if speed.level { "set" } else { "reset" });
        let bits: String =
            speed.combinations.iter().rev().map(|&is_own| if is_own { '1' } else { '0' }).collect();
        writeln!(text, "  wire [{}:0] {name}_at = {count}'b{bits};\n  wire {name};", count - 1)?;
        writeln!(text, "  assign #({}, 0) {name} = {name}_at[mm_in{id}];", picoseconds(speed.seconds))?;
        asks[usize::from(speed.level)].push(name);
    }
    let [resets, sets] = asks.map(|names| names.join(" || "));
    writeln!(text, "  always @* if ({sets}) mm_level{id} = 1; else if ({resets}) mm_level{id} = 0;")?;
    if !gate.floats {
        return writeln!(text, "  assign {output} = mm_level{id};");
    }
    // The output stays driven while it goes from one level to the other.
    let slowest = delays.speeds.iter().map(|speed| speed.seconds).fold(0.0, f64::max)
        + largest(&delays.inputs.concat());
    writeln!(
        text,
        "  wire mm_driven{id};\n  assign #(0, {}) mm_driven{id} = {sets} || {resets};",
        picoseconds(slowest + PRECISION)
    )?;
    writeln!(text, "  assign {output} = mm_driven{id} ? mm_level{id} : 1'bz;")
}

/// `pins` has each pin's name, its role, and its net if anything is on it. The supplies are no ports.
pub fn module(
    name: &str,
    flat: &Flat,
    gates: &Gates,
    pins: &[(&str, Role, Option<Net>)],
) -> Result<String, String> {
    let ports: Vec<_> = pins.iter().filter(|pin| pin.1.is_signal()).collect();
    let signal = |net: Net| {
        ports
            .iter()
            .find(|pin| pin.2 == Some(net))
            .map_or_else(|| format!("mm_net{}", net.index()), |pin| escaped(pin.0))
    };
    let driven: Vec<_> =
        gates.timed.iter().map(|gate| gate.output).chain(gates.constants.keys().copied()).collect();
    let is_input = |net: Net| ports.iter().any(|pin| pin.2 == Some(net) && !pin.1.is_output());
    let read = gates.timed.iter().flat_map(|gate| &gate.inputs).map(|&net| Some(net));
    let mut needed = read.chain(ports.iter().filter(|pin| pin.1.is_output()).map(|pin| pin.2));
    if let Some(net) = needed.find(|net| net.is_none_or(|net| !driven.contains(&net) && !is_input(net))) {
        return Err(format!("no gate drives {}", net.map_or("one of its outputs", |net| flat.name(net))));
    }
    let declared: Vec<_> = ports
        .iter()
        .map(|pin| format!("{} {}", if pin.1.is_output() { "output" } else { "input" }, escaped(pin.0)))
        .collect();
    let mut text = format!("`timescale 1ps/100fs\nmodule {}({});\n", escaped(name), declared.join(", "));
    let nets: Vec<_> = ports.iter().filter_map(|pin| pin.2).collect();
    let mut write = || {
        for &net in driven.iter().filter(|&&net| ports.iter().all(|pin| pin.2 != Some(net))) {
            writeln!(text, "  wire {}; // {}", signal(net), crate::common::text::plain(flat.name(net)))?;
        }
        for own in &gates.timed {
            writeln!(
                text,
                "  reg mm_level{} = {};",
                own.output.index(),
                u8::from(gates.starts[&own.output])
            )?;
        }
        for (&net, &(is_high, _)) in &gates.constants {
            writeln!(text, "  assign {} = {};", signal(net), u8::from(is_high))?;
        }
        let mut timed = gates.timed.iter().zip(gates.delays(&nets, PRECISION));
        timed.try_for_each(|(own, delays)| gate(&mut text, own, &delays, &signal))
    };
    write().map_err(|error| error.to_string())?;
    Ok(text + "endmodule\n")
}
