//! What each saved model costs ngspice, in elements and in Newton iterations, so that a slower one shows without a clock.

use super::*;

/// Each fixture of a block with a supply, and the Newton iterations that it takes on its [`bench`].
const ITERATIONS: [(&str, usize); 9] = [
    ("opamp", 2017),
    ("lean", 2017),
    ("rail", 2017),
    ("drifting", 2017),
    ("comparator", 2190),
    ("regulator", 2855),
    ("diffamp", 2307),
    ("stage", 2752),
    ("driver", 2315),
];
/// Rounding on another processor may change those counts by this share.
const LEEWAY: f64 = 0.05;

/// Its held pins at their levels, a sine on each input, and a load on each output. An op amp is a follower.
fn bench(model: &Model) -> String {
    let (low, high) = bounds(model.pins.iter().filter_map(|pin| pin.role.volts()).chain([0.0]));
    let (middle, span) = ((low + high) / 2.0, high - low);
    let out = model.pins.iter().position(|pin| pin.role.is_output()).unwrap();
    let is_fed_back = |pin: usize| model.kind.word == "opamp" && model.pins[pin].role == Role::InMinus;
    let node = |pin: usize| if pin == out || is_fed_back(pin) { "out".to_owned() } else { format!("p{pin}") };
    let card = |pin: usize| {
        let source = |level: f64, size: f64| format!("v{pin} {} 0 sin({level} {size} 200k)\n", node(pin));
        match model.pins[pin].role {
            role if role.volts().is_some() => source(role.volts().unwrap(), 0.0),
            Role::Amperes(amperes) => format!("i{pin} 0 {} {amperes}\n", node(pin)),
            Role::Ranged(from, to) => source((from + to) / 2.0, (to - from) / 2.0),
            Role::InPlus => source(middle, 0.1 * span),
            Role::InMinus if !is_fed_back(pin) => source(middle, 0.0),
            Role::In => source(middle, 0.5 * span),
            _ => format!("r{pin} {0} 0 100k\nc{pin} {0} 0 5p\n", node(pin)),
        }
    };
    let pins = 0..model.pins.len();
    let (cards, nodes): (String, Vec<_>) = pins.map(|pin| (card(pin), node(pin))).unzip();
    format!("{cards}x1 {} {}\n.option acct\n.tran 10n 10u", nodes.join(" "), model.name)
}

fn iterations(model: &Model, dialect: Dialect, cards: &str) -> usize {
    let (has_run, said) = Deck::new(&text(model, dialect), model, dialect).try_run(cards);
    assert!(has_run, "{}: {said}", model.name);
    let count = said.lines().find_map(|line| line.strip_prefix("Total iterations = ")).unwrap();
    count.trim().parse().unwrap()
}

#[test]
fn no_model_has_more_elements() {
    let row = |(name, _): (&str, usize)| {
        let text = text(&fixture(name), Dialect::Ngspice);
        let count =
            |letters: &str| text.lines().filter(|line| line.starts_with(|c| letters.contains(c))).count();
        format!(
            "{name}: {} behavioural, {} linear, {} capacitors\n",
            count("B"),
            count("EFGHIRV"),
            count("C")
        )
    };
    insta::assert_snapshot!(ITERATIONS.map(row).concat());
}

#[test]
fn no_model_takes_more_iterations() {
    let count = |(name, _): (&str, usize)| {
        let model = fixture(name);
        iterations(&model, Dialect::Ngspice, &bench(&model))
    };
    let found = ITERATIONS.map(count);
    let is_same =
        |(found, wanted): (&usize, (&str, usize))| (*found as f64 / wanted.1 as f64 - 1.0).abs() <= LEEWAY;
    assert!(found.iter().zip(ITERATIONS).all(is_same), "{found:?}");
}

/// Stepping gmin, which ngspice falls back on, takes over a hundred iterations.
#[test]
fn a_compiled_op_amp_finds_its_operating_point_as_readily_as_the_spice_form() {
    let model = fixture("opamp");
    for around in [
        "r1 out fb 1\nvi in 0 1.2",
        "r1 out fb 99k\nr2 fb 0 1k\nvi in 0 10m",
        "r1 out fb 100meg\nc1 out fb 1p\ni1 fb 0 10n\nvi in 0 0",
    ] {
        let cards =
            format!("vp p 0 2.5\nvn n 0 -2.5\nx1 in fb out p n {}\n{around}\n.option acct\n.op", model.name);
        let [spice, compiled] =
            [Dialect::Ngspice, Dialect::VerilogA].map(|form| iterations(&model, form, &cards));
        assert!(compiled <= spice + 3, "{around}: {compiled} iterations for {spice}");
    }
}
