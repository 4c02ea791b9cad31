//! The boards that a digital output's model is tried on, with values drawn to suit the port.

use super::rig::Driver;
use crate::bench::{Bench, Check, Draw, Family, Measure, Role, Seen, Stimulus};
use crate::common::units::{engineering, literal as n, round_to};

const END: &str = "v(mm_end)";

/// A drawn board.
#[derive(Debug, Clone)]
pub struct Application {
    pub check: Check,
    /// Whether a miss can be fitted to: the port is alone, on a steady supply, with whole pulses into a lumped load.
    pub teaches: bool,
}

impl AsRef<Check> for Application {
    fn as_ref(&self) -> &Check {
        &self.check
    }
}

pub fn families() -> [Family<Driver, Application>; 7] {
    [
        ("no load", no_load),
        ("loaded", loaded),
        ("line", line),
        ("chain", chain),
        ("package", package),
        ("runts", runts),
        ("power-up", power_up),
    ]
}

fn fastest(driver: &Driver) -> f64 {
    driver.transition[0].min(driver.transition[1])
}

/// A capacitor that about doubles the port's edge at `share` 1.
fn farads(driver: &Driver, share: f64) -> f64 {
    round_to(share * fastest(driver) / driver.ohms, 2)
}

/// An open drain's resistor, from `node` to where it is pulled; nothing for a push-pull output.
fn pull(driver: &Driver, node: &str, draw: &mut Draw) -> String {
    let ohms = driver.ohms * draw.ratio(2.0, 6.0);
    driver.pull().map_or(String::new(), |(_, volts)| {
        format!("r{node} {node} {node}_far {}\nv{node} {node}_far 0 {}\n", n(round_to(ohms, 2)), n(volts))
    })
}

/// A capacitor at `node`, and its farads.
fn capacitor(driver: &Driver, node: &str, draw: &mut Draw) -> (String, String) {
    let farads = farads(driver, draw.ratio(0.2, 1.6));
    (format!("c{node} {node} 0 {}\n{}", n(farads), pull(driver, node, draw)), engineering(farads, "F"))
}

/// A few bits that are each long enough, by this many times.
fn bits(driver: &Driver, slowness: f64, draw: &mut Draw) -> Stimulus {
    let edge = driver.edge * draw.ratio(0.6, 2.5);
    driver.pulses(edge, [(); 5].map(|()| slowness * driver.shortest_bit() * draw.ratio(1.2, 3.0)))
}

fn board(
    driver: &Driver,
    name: &str,
    what: String,
    input: &Stimulus,
    load: &str,
    draw: &mut Draw,
) -> Application {
    let cards = driver.bench(name, input, 0.0, &format!("{load}{}.save {END}\n", draw.method())).cards;
    let stop = input.0.end();
    let bench =
        Bench::transient(name, &cards, (fastest(driver) / 12.0).clamp(stop / 2500.0, stop / 400.0), stop);
    Application { check: Check::in_time(bench, what, END), teaches: true }
}

const AT_THE_PAD: &str = "vmm_pad_to_end mm_load mm_end 0\n";

/// The input and the load that it had in a user's deck.
pub fn replay(driver: &Driver, seen: &Seen) -> Option<Application> {
    let (input, out) = (driver.harness.pin(Role::In)?, driver.harness.pin(Role::Out)?);
    let input = seen.wave(|k| seen.volts[input][k] - driver.harness.bottom);
    let ohms = 4.0 * driver.ohms;
    let far = seen.far_end(out, ohms, 0.0).source();
    let load = format!("{AT_THE_PAD}rmm_far mm_end mm_far {}\nvmm_far mm_far 0 {far}\n", n(ohms));
    let found =
        board(driver, Seen::NAME, Seen::WHAT.to_owned(), &input, &load, &mut Draw::new(0, Seen::NAME));
    // Its pulses need not be whole.
    Some(Application {
        teaches: false,
        check: Check { measure: Measure::Switching(fastest(driver)), ..found.check },
    })
}

fn no_load(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    let (input, load) = (bits(driver, 1.0, draw), AT_THE_PAD.to_owned() + &pull(driver, "mm_end", draw));
    // With no load there is no current to tell its effect by.
    Some(Application {
        teaches: false,
        ..board(driver, "no load", "with no capacitor at all".to_owned(), &input, &load, draw)
    })
}

fn loaded(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    let (ohms, (end, size)) =
        (round_to(driver.ohms * draw.ratio(0.05, 1.0), 2), capacitor(driver, "mm_end", draw));
    let (input, load) = (bits(driver, 1.5, draw), format!("rmm_series mm_load mm_end {}\n{end}", n(ohms)));
    Some(board(
        driver,
        "capacitive load",
        format!("through {} into {size}", engineering(ohms, "ohm")),
        &input,
        &load,
        draw,
    ))
}

fn line(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    let [ohms, delay] = [driver.ohms * draw.ratio(0.9, 1.8), fastest(driver) * draw.ratio(0.8, 2.5)]
        .map(|value| round_to(value, 2));
    let load = format!(
        "tmm mm_load 0 mm_end 0 z0={} td={} rel=10\ncmm_end mm_end 0 {}\n{}",
        n(ohms),
        n(delay),
        n(farads(driver, draw.ratio(0.08, 0.4))),
        pull(driver, "mm_end", draw)
    );
    let (input, what) =
        (bits(driver, 2.0, draw), format!("of {} and {}", engineering(ohms, "ohm"), engineering(delay, "s")));
    Some(Application { teaches: false, ..board(driver, "open line", what, &input, &load, draw) })
}

/// A second port that the first one drives, where their logic levels allow it.
fn chain(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    let (low, high) = driver.input.levels;
    if low.abs().max((high - driver.top).abs()) > 0.1 * driver.top {
        return None;
    }
    let second = driver.harness.another("mm_second", &[("mm_in", "mm_load"), ("mm_out", "mm_end")])?;
    let [(between, first_size), (end, size)] =
        ["mm_load", "mm_end"].map(|node| capacitor(driver, node, draw));
    let (input, what) = (bits(driver, 2.5, draw), format!("two in a row, into {first_size} and {size}"));
    Some(Application {
        teaches: false,
        ..board(driver, "chain", what, &input, &(second + &between + &end), draw)
    })
}

/// Two ports that switch together, on supply pins that have inductance.
fn package(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    let rails: Vec<usize> = [driver.rails.positive, driver.rails.negative].into_iter().flatten().collect();
    let second = driver
        .harness
        .another("mm_second", &[("mm_out", "mm_other")])
        .filter(|_| driver.supply_pin().is_some())?;
    let [(other, _), (end, size)] = ["mm_other", "mm_end"].map(|node| capacitor(driver, node, draw));
    let [henries, ohms] =
        [fastest(driver) * driver.ohms * draw.ratio(0.015, 0.08), driver.ohms * draw.ratio(0.3, 1.0)]
            .map(|value| round_to(value, 2));
    let (input, what) = (
        bits(driver, 2.0, draw),
        format!("two at once into {size}, with {} in each supply", engineering(henries, "H")),
    );
    let mut found =
        board(driver, "package inductance", what, &input, &format!("{AT_THE_PAD}{second}{other}{end}"), draw);
    for pin in rails {
        let (node, cards) = (driver.harness.node(pin), &mut found.check.bench.cards);
        let bond = format!(
            "lmm_bond{pin} mm_bond{pin} {node} {}\nrmm_bond{pin} mm_bond{pin} {node} {}\n",
            n(henries),
            n(ohms)
        );
        *cards =
            cards.replace(&format!("vmm_pin{pin} {node} "), &format!("{bond}vmm_pin{pin} mm_bond{pin} "));
    }
    Some(Application { teaches: false, ..found })
}

/// One pulse each way that ends before the output has answered it, between whole ones.
fn runts(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    let [up, down] = [1, 0].map(|side| driver.settling[side] * draw.ratio(0.15, 0.8));
    let (hold, (end, size)) = (0.8 * driver.hold(), capacitor(driver, "mm_end", draw));
    let input = driver.pulses(driver.edge.min(up).min(down), [up, hold, hold, down, hold, hold]);
    let what = format!("pulses of {} and {} into {size}", engineering(up, "s"), engineering(down, "s"));
    Some(Application {
        teaches: false,
        ..board(driver, "runt pulses", what, &input, &(AT_THE_PAD.to_owned() + &end), draw)
    })
}

/// The input rises with the supply, and holds the output against a resistor to the other rail.
fn power_up(driver: &Driver, draw: &mut Draw) -> Option<Application> {
    driver.supply_pin()?;
    let is_high = driver.drives[1] && (!driver.drives[0] || draw.chance(0.7));
    let (rise, ohms) =
        (driver.hold() * draw.ratio(100.0, 2000.0), round_to(driver.ohms * draw.ratio(3.0, 60.0), 2));
    let mut power = Stimulus::at(0.0);
    power.hold(0.2 * rise).ramp(1.0, rise).hold(0.6 * rise);
    let mut input =
        Stimulus(power.0.map(|share| share * (driver.harness.bottom + driver.input.level(is_high))));
    // Once it is up, it switches, so that the run has the whole swing.
    input.ramp(driver.harness.bottom + driver.input.level(!is_high), rise / 500.0).hold(0.3 * rise);
    let cards = driver.powered(&power, &input, is_high, ohms) + draw.method();
    let what = format!(
        "a supply that rises in {}, with the output {} into {}",
        engineering(rise, "s"),
        if is_high { "high" } else { "low" },
        engineering(ohms, "ohm")
    );
    let bench = Bench::transient("power-up", &cards, rise / 300.0, input.0.end());
    let check =
        Check { measure: Measure::Switching(rise / 100.0), ..Check::in_time(bench, what, "v(mm_out)") };
    Some(Application { check, teaches: false })
}
