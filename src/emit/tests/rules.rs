//! The rules of PSpice, TINA and LTspice that no simulator here enforces, from their manuals.

use std::collections::BTreeSet;

use super::*;
use crate::methods::periodic::Style;
use crate::model::Body;

const PSPICE_FUNCTIONS: [&str; 9] = ["v", "i", "exp", "min", "max", "abs", "sqrt", "log", "if"];

/// One card a line, in lower case, without comments.
fn cards(text: &str) -> Vec<String> {
    let code: Vec<_> = text.lines().filter(|line| !line.is_empty() && !line.starts_with('*')).collect();
    code.join("\n").to_lowercase().replace("\n+", " ").lines().map(str::to_owned).collect()
}

fn calls(card: &str) -> impl Iterator<Item = &str> {
    let names = card
        .match_indices('(')
        .map(|(at, _)| card[..at].rsplit(|c: char| !c.is_ascii_alphabetic()).next().unwrap());
    names.filter(|name| !name.is_empty())
}

/// The nodes that no chain of resistors, inductors, diodes and voltage sources joins to ground.
fn floating(cards: &[String]) -> BTreeSet<&str> {
    let (mut nodes, mut links) = (BTreeSet::new(), Vec::new());
    for words in cards.iter().map(|card| card.split_whitespace().collect::<Vec<_>>()) {
        match words[..] {
            [".subckt", _, ref pins @ ..] => nodes.extend(pins.iter().take_while(|pin| **pin != "params:")),
            [name, plus, minus, law, ..] if !name.starts_with('.') => {
                nodes.extend([plus, minus]);
                links.extend(
                    (name.starts_with(['r', 'l', 'v', 'e']) || law.starts_with("v="))
                        .then_some([plus, minus]),
                );
            }
            _ => {}
        }
    }
    let mut reached = BTreeSet::from(["0"]);
    while let Some(at) = links.iter().position(|link| link.iter().any(|node| reached.contains(node))) {
        reached.extend(links.swap_remove(at));
    }
    &nodes - &reached
}

/// What `dialect`'s own simulator would refuse in a file.
fn breaches(text: &str, dialect: Dialect) -> Vec<String> {
    let (cards, is_pspice) = (cards(text), dialect == Dialect::Pspice);
    let mut found: Vec<_> = floating(&cards).iter().map(|node| format!("{node} has no DC path")).collect();
    found.extend(
        text.lines()
            .filter(|line| line.len() > 80 || !line.is_ascii())
            .map(|line| format!("long or not ASCII: {line}")),
    );
    let mut names = BTreeSet::new();
    let is_known = |name: &str| PSPICE_FUNCTIONS.contains(&name) || !is_pspice && name == "ln";
    for card in &cards {
        let words: Vec<_> = card.split_whitespace().collect();
        let (is_source, law) = (card.starts_with(['e', 'g', 'b']), words.get(3).copied().unwrap_or_default());
        let rules = [
            (!card.starts_with('.') && !names.insert(words[0]), "a name is used twice"),
            (card.contains('^'), "`^` is an exclusive or"),
            (is_source && !calls(card).all(is_known), "an unknown function"),
            (words.contains(&"r=0"), "only ngspice repeats a PWL with r=0"),
            (card.starts_with('r') && law.parse() == Ok(0.0), "a resistor of zero"),
            (is_pspice && card.starts_with('b'), "B is a GaAsFET"),
            (is_pspice && card.starts_with(".global"), "global nodes are $G_ nodes"),
            (
                is_pspice && is_source && card.contains('{') && !law.starts_with("value={"),
                "an expression needs VALUE",
            ),
            (is_pspice && card.contains("pwl") && card.contains('{'), "a PWL takes plain numbers"),
            (
                is_pspice && card.starts_with(".subckt") && card.contains('=') && !words.contains(&"params:"),
                "PARAMS: is missing",
            ),
        ];
        found.extend(rules.iter().filter(|rule| rule.0).map(|rule| format!("{}: {card}", rule.1)));
    }
    found
}

#[test]
fn every_saved_model_keeps_the_rules() {
    let files: Vec<_> =
        Path::new("fixtures/models").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() > 10);
    for file in files {
        let mut model = Model::load(&file).unwrap();
        for is_global in [false, true] {
            model.pins.last_mut().unwrap().global |= is_global;
            for dialect in [Dialect::Pspice, Dialect::Ltspice] {
                assert_eq!(
                    breaches(&text(&model, dialect), dialect),
                    [""; 0],
                    "{} in {dialect}",
                    file.display()
                );
            }
        }
    }
}

#[test]
fn every_style_of_source_keeps_the_rules() {
    let mut model = fixture("heartbeat");
    for style in [Style::Hats, Style::Owbm, Style::Rwbm, Style::Pwl] {
        let Body::Periodic(body) = &mut model.body else { panic!("it is a source") };
        (body.style, body.current) = (style, !body.current);
        for dialect in [Dialect::Pspice, Dialect::Ltspice] {
            assert_eq!(breaches(&text(&model, dialect), dialect), [""; 0], "{style:?} in {dialect}");
        }
    }
}

#[test]
fn every_snapshot_keeps_the_rules() {
    let files = ["src/emit/snapshots", "src/emit/tests/snapshots"]
        .map(|folder| Path::new(folder).read_dir().unwrap());
    let mut count = 0;
    for file in files.into_iter().flatten().map(|entry| entry.unwrap().path()) {
        let is_its = |dialect: &Dialect| file.to_string_lossy().ends_with(&format!("-{dialect}.snap"));
        for dialect in [Dialect::Pspice, Dialect::Ltspice].into_iter().filter(is_its) {
            let snapshot = std::fs::read_to_string(&file).unwrap();
            assert_eq!(
                breaches(snapshot.splitn(3, "---\n").last().unwrap(), dialect),
                [""; 0],
                "{}",
                file.display()
            );
            count += 1;
        }
    }
    assert!(count >= 4);
}

#[test]
fn each_rule_catches_its_breach() {
    for (card, breach) in [
        ("g1 a b a 0 1", "b has no DC path"),
        ("d1 b 0 diode", "b has no DC path"),
        ("r1 a 0 2", "used twice"),
        ("g1 a 0 value={v(a)^2}", "exclusive or"),
        ("g1 a 0 value={pwl(v(a),0,0,1,1)}", "unknown function"),
        ("b1 a 0 i=v(a)", "GaAsFET"),
        (".global a", "$G_"),
        ("e1 b 0 a 0 {2*gain}", "needs VALUE"),
        ("v1 b 0 pwl(0 0 {1/rate} 1)", "plain numbers"),
    ] {
        let found = breaches(&format!(".subckt s a\nr1 a 0 1\n{card}\n.ends"), Dialect::Pspice);
        assert!(found.iter().any(|found| found.contains(breach)), "{card}: {found:?}");
    }
}

#[test]
fn every_part_of_a_saved_model_says_what_it_stands_for() {
    for file in Path::new("fixtures/models").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let text = text(&Model::load(&file).unwrap(), Dialect::Ngspice);
        let unexplained: Vec<_> = text.lines().filter(|line| line.ends_with("of its sources")).collect();
        assert_eq!(unexplained, [""; 0], "{}", file.display());
    }
}
