//! The user's deck, line for line, with other definitions for some of its instances.
//!
//! A definition whose instances all get one substitute is replaced where it stands. Where they differ, each further
//! form is defined after it under a name of its own, and the instances' cards name that. An included file that changes is
//! written out in its card's place; any other is named by its whole path.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::card::{Card, Source, spice_cards};
use super::instance::Instance;
use super::tree::{Address, Namespace};
use super::{Netlist, element, include};
use crate::common::error::{Error, Result};
use crate::common::text::plain;

/// The text that defines a substitute, given its number and the name that it must have.
type Substitute<'a> = dyn Fn(usize, &str) -> Result<String> + 'a;

#[derive(Clone)]
struct Edit {
    source: Arc<Source>,
    span: Range<usize>,
    text: String,
}

/// What an instance needs its definition to be.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    /// As it is, but for the subcircuits that these cards name.
    Own(Vec<(Address, String)>),
    Substitute(usize),
}

struct Rewriter<'a> {
    netlist: &'a Netlist,
    instances: &'a [Instance],
    chosen: &'a BTreeMap<usize, usize>,
    substitute: &'a Substitute<'a>,
    /// The instances that each one holds; and those of each definition, but for any within a substitute.
    children: HashMap<Option<usize>, Vec<usize>>,
    placed: BTreeMap<usize, Vec<usize>>,
    /// Of the instances that need a definition under another name.
    names: HashMap<usize, String>,
    edits: Vec<Edit>,
}

fn rename(card: &Card, word: Range<usize>, name: &str) -> Edit {
    let start = card.offset(word.start);
    Edit { source: card.source.clone(), span: start..start + word.len(), text: name.to_owned() }
}

impl Netlist {
    /// `chosen` has the number of the substitute for each instance that gets one.
    pub fn rewritten(
        &self,
        instances: &[Instance],
        chosen: &BTreeMap<usize, usize>,
        substitute: &Substitute,
    ) -> Result<String> {
        let (children, placed, names, edits) = Default::default();
        let mut rewriter =
            Rewriter { netlist: self, instances, chosen, substitute, children, placed, names, edits };
        let mut hidden = HashSet::new();
        for (index, instance) in instances.iter().enumerate() {
            if instance.parent.is_some_and(|parent| chosen.contains_key(&parent) || hidden.contains(&parent))
            {
                hidden.insert(index);
                continue;
            }
            rewriter.children.entry(instance.parent).or_default().push(index);
            rewriter.placed.entry(instance.body).or_default().push(index);
        }
        let renamed = rewriter.renamed(None)?;
        rewriter.edits.extend(rewriter.pointed(&renamed));
        let deck = self.sources.values().find(|source| source.has_title).expect("the deck is read first");
        rewriter.render(deck, 0..deck.text.len(), &rewriter.edits, &mut Vec::new())
    }
}

impl Rewriter<'_> {
    /// The cards within an instance, or the deck, that must name another subcircuit.
    fn renamed(&mut self, within: Option<usize>) -> Result<Vec<(Address, String)>> {
        let mut found = Vec::new();
        for child in self.children.get(&within).cloned().unwrap_or_default() {
            self.define(self.instances[child].body)?;
            found.extend(self.names.get(&child).map(|name| (self.instances[child].card, name.clone())));
        }
        Ok(found)
    }

    fn pointed(&self, renamed: &[(Address, String)]) -> Vec<Edit> {
        let edit = |(address, name): &(Address, String)| {
            let card = &self.netlist.tree.item(*address).card;
            Some(rename(card, element::instance(card)?.1.span(), name))
        };
        renamed.iter().filter_map(edit).collect()
    }

    /// Write each form of a definition that is needed, once.
    fn define(&mut self, body: usize) -> Result<()> {
        let Some(placed) = self.placed.remove(&body) else { return Ok(()) };
        let mut forms: BTreeMap<Form, Vec<usize>> = BTreeMap::new();
        for &index in &placed {
            let form = match self.chosen.get(&index) {
                Some(&number) => Form::Substitute(number),
                None => Form::Own(self.renamed(Some(index))?),
            };
            forms.entry(form).or_default().push(index);
        }
        if forms.keys().eq([&Form::Own(Vec::new())]) {
            return Ok(());
        }
        let tree = &self.netlist.tree;
        let (header, scope) = (&tree.item(self.instances[placed[0]].header).card, &tree.scopes[body]);
        let is_whole = |end: &&Card| Arc::ptr_eq(&end.source, &header.source) && !header.is_spectre;
        let end = scope.end.as_ref().filter(is_whole).ok_or_else(|| {
            header.error("this definition cannot be rewritten").hint(format!(
                "it must be SPICE, and begin and end in one file; or leave it alone with --keep {}",
                scope.name
            ))
        })?;
        let (source, span) = (header.source.clone(), header.lines().start..end.lines().end);
        let is_free = |name: &String| tree.resolve(body, Namespace::Subckt, &name.to_lowercase()).is_empty();
        let mut spare = (1..).map(|count| format!("{}_fast{count}", scope.name)).filter(is_free);
        let mut own = Vec::new();
        for (rank, (form, users)) in forms.into_iter().enumerate() {
            let name =
                if rank == 0 { scope.name.clone() } else { spare.next().expect("names never run out") };
            let text = match form {
                Form::Substitute(number) => (self.substitute)(number, &name)?,
                Form::Own(renamed) if rank == 0 => {
                    own.extend(self.pointed(&renamed));
                    continue;
                }
                Form::Own(renamed) => {
                    let titles =
                        [header, end].map(|card| Some(rename(card, card.tokens().get(1)?.span(), &name)));
                    let edits =
                        [self.edits.clone(), self.pointed(&renamed), titles.into_iter().flatten().collect()];
                    self.render(&source, span.clone(), &edits.concat(), &mut Vec::new())?
                }
            };
            let (span, gap) = if rank == 0 { (span.clone(), "") } else { (span.end..span.end, "\n") };
            own.push(Edit { source: source.clone(), span, text: format!("{gap}{}", text.trim_end()) });
            self.names.extend(users.into_iter().filter(|_| rank > 0).map(|index| (index, name.clone())));
        }
        self.edits.extend(own);
        Ok(())
    }

    /// A stretch of a file, with the edits that lie in it. `open` has the stretches that it is being written into.
    fn render(
        &self,
        source: &Arc<Source>,
        span: Range<usize>,
        edits: &[Edit],
        open: &mut Vec<(*const Source, usize)>,
    ) -> Result<String> {
        let is_inside = |edit: &&Edit| {
            Arc::ptr_eq(&edit.source, source) && span.start <= edit.span.start && edit.span.end <= span.end
        };
        let mut changes: Vec<_> =
            edits.iter().filter(is_inside).map(|edit| (edit.span.clone(), edit.text.clone())).collect();
        open.push((Arc::as_ptr(source), span.start));
        for card in spice_cards(source, span.clone()) {
            let text = match card.keyword() == ".end" && open.len() > 1 {
                true => Some("* .end".to_owned()),
                false => self.included(&card, edits, open)?,
            };
            changes.extend(text.map(|text| (card.lines(), text)));
        }
        open.pop();
        changes.sort_by_key(|change| change.0.start);
        let (mut text, mut done) = (String::new(), span.start);
        for (changed, new) in changes {
            // One within a definition that is replaced has gone with it.
            if changed.start >= done {
                text.extend([&source.text[done..changed.start], &new]);
                done = changed.end;
            }
        }
        Ok(text + &source.text[done..span.end])
    }

    /// What stands for a card that includes a file, if it is one.
    fn included(
        &self,
        card: &Card,
        edits: &[Edit],
        open: &mut Vec<(*const Source, usize)>,
    ) -> Result<Option<String>> {
        let found = include::found(card, &self.netlist.files[0]).zip(include::target(card));
        let Some((path, (written, section))) = found else { return Ok(None) };
        let is_changed = |source: &&Arc<Source>| {
            let mut leading = edits
                .iter()
                .flat_map(|edit| std::iter::successors(Some(&edit.source), |inner| inner.includer.as_ref()));
            leading.any(|other| Arc::ptr_eq(other, source))
        };
        let whole = dunce::canonicalize(&path).map_err(|cause| Error::io("find", &path, &cause))?;
        // ngspice takes a blank for the end of a library's name, within quotes too.
        let has_no_name = section.is_some() && whole.to_string_lossy().contains(' ');
        let source = path.canonicalize().ok().and_then(|path| self.netlist.sources.get(&path));
        if let Some(source) = source.filter(|source| has_no_name || is_changed(source)) {
            let cards = spice_cards(source, 0..source.text.len());
            let span = section.map_or(Some(0..source.text.len()), |wanted| {
                let (_, own) = include::sections(&cards)
                    .into_iter()
                    .find(|found| found.0.eq_ignore_ascii_case(wanted))?;
                Some(cards[own.start].lines().end + 1..cards[own.end - 1].lines().start)
            });
            if let Some(span) = span.filter(|span| !open.contains(&(Arc::as_ptr(source), span.start))) {
                let (text, line) = (self.render(source, span, edits, open)?, &card.source.text[card.lines()]);
                let line = line.replace('\n', "\n* ");
                return Ok(Some(format!("* {line}\n{}\n* End of {}.", text.trim_end(), plain(written))));
            }
        }
        let is_readable = |text: &&str| !text.contains(|c: char| c.is_control() || "\"';".contains(c));
        let whole = whole.to_str().filter(is_readable).ok_or_else(|| {
            card.error(format!("ngspice could not read this file as {}", whole.display()))
                .hint("move it to a folder with no quote or semicolon in its name")
        })?;
        let (start, text) = (card.text.find(written).unwrap_or_default(), &card.source.text);
        let is_quoted = card.text[..start].ends_with(['"', '\'']);
        let quote = if is_quoted { "" } else { "\"" };
        let (lines, [from, to]) = (card.lines(), [start, start + written.len()].map(|at| card.offset(at)));
        Ok(Some(format!("{}{quote}{whole}{quote}{}", &text[lines.start..from], &text[to..lines.end])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::folder_with;
    use crate::netlist::Options;

    const DECK: &str = "title\n.lib parts.lib fast ; corner\n.include 'models.inc'\n.subckt pair a b\nx1 a b\n+ amp\n.ends pair\n\
                        * two\nx1 1 2 pair\nx2 2 3 pair\nx3 3 4 amp\n.control\nplot v(1)\n.endc\n.end\n";
    const PARTS: &str = ".lib slow\n.endl\n.lib fast\n* kept\n.subckt amp a b\nr1 a b 1\n.ends\n.endl\n";

    fn rewritten(paths: &[&str]) -> String {
        let folder = folder_with(&[("deck.cir", DECK), ("parts.lib", PARTS), ("models.inc", ".model d d\n")]);
        let netlist = Netlist::read(&folder.path().join("deck.cir"), &Options::default()).unwrap();
        let instances = netlist.deck().unwrap().instances;
        let chosen =
            (0..instances.len()).filter(|&at| paths.contains(&instances[at].path.as_str())).map(|at| (at, 0));
        let text = netlist
            .rewritten(&instances, &chosen.collect(), &|_, name| Ok(format!("MODEL {name}\n")))
            .unwrap();
        text.replace(dunce::canonicalize(folder.path()).unwrap().to_str().unwrap(), "").replace('\\', "/")
    }

    #[test]
    fn with_no_model_only_the_paths_change() {
        assert_eq!(
            rewritten(&[]),
            DECK.replace("parts.lib", "\"/parts.lib\"").replace("models.inc", "/models.inc")
        );
    }

    #[test]
    fn a_definition_is_replaced_where_it_stands() {
        let written = "* .lib parts.lib fast ; corner\n* kept\nMODEL amp\n* End of parts.lib.";
        let wanted =
            DECK.replace(".lib parts.lib fast ; corner", written).replace("models.inc", "/models.inc");
        assert_eq!(rewritten(&["x1.x1", "x2.x1", "x3"]), wanted);
    }

    #[test]
    fn one_instance_of_a_shared_definition_gets_a_copy_of_it() {
        let text = rewritten(&["x2.x1"]);
        for part in [
            "r1 a b 1\n.ends\nMODEL amp_fast1\n",
            "+ amp\n.ends pair\n.subckt pair_fast1 a b\nx1 a b\n+ amp_fast1\n.ends pair_fast1\n",
            "x1 1 2 pair\nx2 2 3 pair_fast1\nx3 3 4 amp\n",
        ] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
    }
}
