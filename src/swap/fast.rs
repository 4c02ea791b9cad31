//! The fast deck's text: the user's own statements, with another circuit between them.
//!
//! It includes no file. What it still needs of the user's includes is written out in their places, so that a frozen
//! corner is never mixed with a file that has changed since.

use std::collections::{BTreeMap, HashSet};

use crate::circuit::{Device, Flat, Needs, Part, number_text};
use crate::common::text::plain;
use crate::emit::guard;
use crate::netlist::expression::identifiers;
use crate::netlist::tree::{Address, Kind, Namespace, Tree};
use crate::netlist::{Netlist, Role, Statement};

fn opening(script: &[Statement]) -> String {
    let has_title = script.first().is_some_and(|first| !first.comments().is_empty());
    if has_title { String::new() } else { "* Fast deck\n".to_owned() }
}

fn in_place_of_include(statement: &Statement) -> String {
    let target = statement.text().trim().split_once(char::is_whitespace).map_or("", |parts| parts.1);
    format!("* What is needed of {} is written out below. To change it, edit the original.\n", plain(target))
}

/// The same circuit, with the includes written out.
pub fn unchanged(script: &[Statement]) -> String {
    let mut text = opening(script);
    for statement in script {
        text += statement.comments();
        match statement.role {
            Role::Include if statement.is_in_own_file() => text += &in_place_of_include(statement),
            Role::Include => {}
            _ => text.extend([statement.text(), "\n"]),
        }
    }
    text + ".end\n"
}

/// The first item of the card that defines this one.
fn first_of_card(tree: &Tree, (scope, at): Address) -> Address {
    let (items, own) = (&tree.scopes[scope].items, &tree.item((scope, at)).card);
    let is_same = |other: &usize| {
        std::sync::Arc::ptr_eq(&items[*other].card.source, &own.source)
            && items[*other].card.offset(0) == own.offset(0)
    };
    (scope, (0..=at).rev().take_while(is_same).last().unwrap_or(at))
}

/// The top-level items that are written as they are.
fn needed(tree: &Tree, script: &[Statement], flat: &Flat) -> HashSet<Address> {
    let (mut needs, mut written) = (Needs::new(tree), HashSet::new());
    for device in &flat.devices {
        needs.add(device.definition().into_iter().collect());
        let Some(address) = device.written.map(|at| (0, at as usize)) else { continue };
        let text = &tree.item(address).card.text;
        let is_plain = matches!(device.part, Part::Resistor(_) | Part::Capacitor(_))
            && !text.contains(['{', '\'', '='])
            && text.rsplit(' ').next().is_some_and(|value| !value.starts_with(char::is_alphabetic));
        if !is_plain {
            needs.add_text(text);
        }
        written.insert(address);
    }
    for statement in script {
        match statement.role {
            Role::Request | Role::Setting | Role::Command => {
                needs.add_text(&format!(".{}", statement.text()))
            }
            // A function that nothing calls any more goes, since an edit of it would do nothing.
            Role::Item(address)
                if statement.is_in_own_file()
                    && matches!(tree.item(address).kind, Kind::Parameter(_))
                    && tree.item(address).card.keyword() != ".func" =>
            {
                needs.add(vec![address])
            }
            _ => {}
        }
    }
    written.extend(
        needs.items.iter().filter(|address| address.0 == 0).map(|&address| first_of_card(tree, address)),
    );
    written
}

/// For each parameter that a number was fixed by: its value if the deck no longer sets it, and the cards that stop
/// ngspice if it has another. One that only follows from others needs neither, unless it is still there to be edited.
fn frozen(tree: &Tree, flat: &Flat, needed: &HashSet<Address>) -> [String; 2] {
    let [mut values, mut guards] = [String::new(), String::new()];
    for (name, &value) in &flat.frozen {
        let Some(&address) = tree.resolve(0, Namespace::Parameter, name).first() else { continue };
        let is_written = needed.contains(&first_of_card(tree, address));
        let is_root = matches!(&tree.item(address).kind, Kind::Parameter(own) if identifiers(&own.value).all(|word| tree.resolve(0, Namespace::Parameter, &word).is_empty()));
        values.extend((is_root && !is_written).then(|| format!(".param {name}={}\n", number_text(value))));
        guards.extend((is_root || is_written).then(|| guard(name, value)));
    }
    let headed =
        |heading: &str, cards: String| if cards.is_empty() { cards } else { format!("* {heading}\n{cards}") };
    [
        headed("The included files' parameters that the circuit was written for.", values),
        headed("ngspice stops if a parameter is changed that the circuit no longer follows.", guards),
    ]
}

/// `flat` is the deck's circuit, or what passes have made of it.
pub fn write(netlist: &Netlist, script: &[Statement], flat: &Flat) -> String {
    let (tree, mut text) = (&netlist.tree, opening(script));
    let mut needed = needed(tree, script, flat);
    let [mut values, guards] = frozen(tree, flat, &needed);
    // The devices of each top-level instance stand where its card did.
    let (mut within, mut roots): (BTreeMap<Option<u32>, Vec<&Device>>, Vec<u32>) = Default::default();
    for (instance, index) in flat.instances.iter().zip(0..) {
        roots.push(instance.parent.map_or(index, |parent| roots[parent as usize]));
    }
    let rewritten = || flat.devices.iter().filter(|device| device.written.is_none());
    rewritten().for_each(|device| {
        within.entry(device.instance.map(|own| roots[own as usize])).or_default().push(device)
    });
    let paths = flat.top_instances();
    let cards = |devices: Option<Vec<&Device>>| {
        devices.into_iter().flatten().map(|device| flat.card(device) + "\n").collect::<String>()
    };

    let mut models = String::new();
    for id in Flat::models_of(rewritten()) {
        models.extend(
            flat.model(id)
                .written
                .is_none_or(|address| !needed.contains(&address))
                .then(|| flat.model_card(id)),
        );
    }
    let sources = flat.devices.iter().filter(|device| device.letter() == 'v');
    let renamed: BTreeMap<Address, &str> = sources
        .filter_map(|device| Some(((0, device.written? as usize), &*device.name)))
        .filter(|(address, name)| tree.item(*address).card.keyword() != *name)
        .collect();
    let mut open = None;
    for statement in script {
        text += statement.comments();
        text += &std::mem::take(&mut values);
        // A file that is included twice defines nothing new.
        let is_written = match statement.role {
            Role::Item(address) => needed.remove(&address),
            Role::Definition(address) => open == Some(address) || needed.remove(&address),
            Role::Command | Role::Request | Role::Setting => true,
            Role::Include | Role::Conditional => false,
        };
        match statement.role {
            Role::Definition(address) if is_written => open = Some(address),
            Role::Item(_) | Role::Definition(_) => open = None,
            _ => {}
        }
        match statement.role {
            Role::Item(address) if is_written && renamed.contains_key(&address) => {
                let own = statement.text().trim_start();
                text.extend([renamed[&address], own.trim_start_matches(|c: char| !c.is_whitespace()), "\n"])
            }
            _ if is_written => text.extend([statement.text(), "\n"]),
            Role::Include if statement.is_in_own_file() => text += &in_place_of_include(statement),
            Role::Item(address) if tree.item(address).card.letter() == 'x' => {
                let name = tree.item(address).card.keyword();
                let own = cards(paths.get(name.as_str()).and_then(|&root| within.remove(&Some(root))));
                text.extend((!own.is_empty()).then(|| format!("* Instance {}:\n{own}", plain(&name))));
            }
            _ => {}
        }
    }
    let rest: String = within.into_values().map(|devices| cards(Some(devices))).collect();
    [text, rest, models, flat.additions.concat(), guards, ".end\n".to_owned()].concat()
}
