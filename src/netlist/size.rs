//! What a subcircuit comes to with every instance expanded, which must be finite and within reason.

use std::collections::HashMap;

use super::reference;
use super::tree::{Kind, Tree};
use crate::common::error::Result;

/// ngspice takes about a kilobyte for each. A large post-layout block has a hundredth of this.
const MOST_ELEMENTS: u64 = 5_000_000;

/// Refuse a scope that contains itself, or that is too large. Instances of `replaced` are not followed.
pub fn check(tree: &Tree, top: usize, replaced: Option<&str>) -> Result<()> {
    // None while a scope is being counted.
    let mut sizes: HashMap<usize, Option<u64>> = HashMap::from([(top, None)]);
    // Each open scope, its next item, and its size so far.
    let mut open = vec![(top, 0, 0)];
    while let Some((scope, at, size)) = open.pop() {
        let Some(item) = tree.scopes[scope].items.get(at) else {
            sizes.insert(scope, Some(size));
            continue;
        };
        let card = &item.card;
        let wanted = (card.letter() == 'x').then(|| reference::of(tree, scope, card)).flatten();
        let called = wanted
            .filter(|wanted| replaced != Some(&wanted.name.lower()))
            .and_then(|wanted| wanted.definitions.first().copied());
        let more = match called.map(|address| &tree.item(address).kind) {
            Some(&Kind::Subckt(body)) => match sizes.get(&body) {
                Some(Some(size)) => *size,
                Some(None) => {
                    let error =
                        card.error(format!("subcircuit `{}` contains itself", tree.scopes[body].name));
                    return Err(error.hint("rename the inner subcircuit, or remove this instance"));
                }
                None => {
                    sizes.insert(body, None);
                    open.extend([(scope, at, size), (body, 0, 0)]);
                    continue;
                }
            },
            _ => 0,
        };
        let size = size + more + u64::from(matches!(item.kind, Kind::Element));
        if size > MOST_ELEMENTS {
            let name =
                if scope == 0 { "the deck".to_owned() } else { format!("`{}`", tree.scopes[scope].name) };
            let message = format!(
                "with its instances expanded, {name} passes the limit of {} million elements here",
                MOST_ELEMENTS / 1_000_000
            );
            return Err(card.error(message).hint(
                "look for subcircuits that each place the next several times, or model a smaller block",
            ));
        }
        open.push((scope, at + 1, size));
    }
    Ok(())
}
