//! Lifted text as lines within definitions, so that one instance of a subcircuit can be changed.

use std::ops::Range;

use super::token::{Token, fields, tokenize};

const METERED: &str = "mm_meter";

/// One card a line, as [`super::Lifted`] has them.
#[derive(Debug, Clone)]
pub struct Outline {
    pub(super) lines: Vec<String>,
}

/// The deck's own cards, or those of the definition that opens at this line.
pub(super) type Scope = Option<usize>;

pub(super) fn words(line: &str) -> Vec<Token<'_>> {
    fields(&tokenize(line))
}

pub(super) fn starts(line: &str, word: &str) -> bool {
    line.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

/// The subcircuit's name on an `X` card.
pub(super) fn callee(line: &str) -> Option<Token<'_>> {
    starts(line, "x").then(|| words(line).into_iter().skip(1).last())?
}

impl Outline {
    pub fn new(text: &str) -> Self {
        Self { lines: text.lines().map(str::to_owned).collect() }
    }

    pub fn text(&self) -> String {
        self.lines.iter().map(|line| format!("{line}\n")).collect()
    }

    /// The lines of the definition that opens at `header`.
    fn extent(&self, header: usize) -> Range<usize> {
        let mut depth = 0;
        let closes = |line: &String| {
            depth += i32::from(starts(line, ".subckt")) - i32::from(starts(line, ".ends"));
            depth == 0
        };
        header..self.lines[header..].iter().position(closes).map_or(self.lines.len(), |at| header + at + 1)
    }

    /// The lines directly in a scope; an inner definition shows only its header.
    pub(super) fn cards(&self, scope: Scope) -> Vec<usize> {
        let inside = scope.map_or(0..self.lines.len(), |header| header + 1..self.extent(header).end - 1);
        let next = |&at: &usize| {
            Some(if self.lines.get(at).is_some_and(|line| starts(line, ".subckt")) {
                self.extent(at).end
            } else {
                at + 1
            })
        };
        std::iter::successors(Some(inside.start), next).take_while(|at| *at < inside.end).collect()
    }

    /// The definition that `name` means at a line: the one in the innermost scope around it.
    pub(super) fn definition(&self, name: &str, from: usize) -> Scope {
        let is_header = |&at: &usize| starts(&self.lines[at], ".subckt");
        let around = (0..from.min(self.lines.len()))
            .rev()
            .filter(|at| is_header(at) && self.extent(*at).contains(&from));
        let is_named =
            |at: &usize| is_header(at) && words(&self.lines[*at]).get(1).is_some_and(|word| word.is(name));
        let scopes = around.map(Some).chain([None]);
        scopes.flat_map(|scope| self.cards(scope)).chain(0..self.lines.len()).find(is_named)
    }

    pub(super) fn replace(&mut self, line: usize, span: Range<usize>, word: &str) {
        self.lines[line].replace_range(span, word);
    }

    /// Define `name` as a copy of a definition, beside it. Returns the copy's header.
    pub(super) fn copy(&mut self, header: usize, name: &str) -> usize {
        let extent = self.extent(header);
        let copied = self.lines[extent.clone()].to_vec();
        self.lines.splice(extent.end..extent.end, copied);
        let span = words(&self.lines[extent.end])[1].span();
        self.replace(extent.end, span, name);
        extent.end
    }

    pub(super) fn card(&self, scope: Scope, name: &str) -> Option<usize> {
        self.cards(scope)
            .into_iter()
            .find(|&at| words(&self.lines[at]).first().is_some_and(|word| word.is(name)))
    }

    /// Give each instance along `path` a definition of its own, named after `stem`. Returns the last one.
    pub(super) fn separate(&mut self, mut scope: Scope, path: &[String], stem: &str) -> Option<Scope> {
        for (depth, instance) in path.iter().enumerate() {
            let (line, name) = (self.card(scope, instance)?, format!("{stem}_{depth}"));
            let called = callee(&self.lines[line])?;
            let (span, header) = (called.span(), self.definition(called.text, line)?);
            self.replace(line, span, &name);
            scope = Some(self.copy(header, &name));
        }
        Some(scope)
    }

    /// The path to each instance of a subcircuit, from the deck's own cards down.
    pub fn instances(&self, subckt: &str) -> Vec<Vec<String>> {
        let (mut found, mut queue) = (Vec::new(), vec![(None, Vec::new())]);
        while let Some((scope, path)) = queue.pop() {
            for at in self.cards(scope) {
                let Some(called) = callee(&self.lines[at]) else { continue };
                let path = [path.clone(), vec![words(&self.lines[at])[0].lower()]].concat();
                match self.definition(called.text, at) {
                    _ if called.is(subckt) => found.push(path),
                    Some(header) => queue.insert(0, (Some(header), path)),
                    None => {}
                }
            }
        }
        found
    }

    /// Put an ammeter in series with each pin of the instance at `path`, unless its card has them. Gives the names
    /// of its nodes there, which are also the ammeters' after a `v`; each counts the current into the instance.
    pub fn meter(&mut self, path: &[&str]) -> Option<Vec<String>> {
        let (last, above) = path.split_last()?;
        let enter = |scope: Scope, name: &&str| {
            let line = self.card(scope, name)?;
            self.definition(callee(&self.lines[line])?.text, line).map(Some)
        };
        let line = self.card(above.iter().try_fold(None, enter)?, last)?;
        let card = self.lines[line].clone();
        let all = words(&card);
        let nodes = all.get(1..all.len() - 1)?;
        if nodes.first()?.text.starts_with(METERED) {
            return Some(nodes.iter().map(|node| node.text.to_owned()).collect());
        }
        // The count of lines is another for each card.
        let names: Vec<_> =
            (0..nodes.len()).map(|pin| format!("{METERED}{}_{pin}", self.lines.len())).collect();
        for (node, name) in nodes.iter().zip(&names).rev() {
            self.replace(line, node.span(), name);
            self.lines.insert(line + 1, format!("v{name} {} {name} 0", node.text));
        }
        Some(names)
    }

    /// Point each instance of `subckt` that passes no parameter at `other`. Returns how many do pass one.
    pub fn substitute(&mut self, subckt: &str, other: &str) -> usize {
        let mut kept = 0;
        for at in 0..self.lines.len() {
            let Some(span) =
                callee(&self.lines[at]).filter(|called| called.is(subckt)).map(|called| called.span())
            else {
                continue;
            };
            match self.lines[at].contains('=') {
                true => kept += 1,
                false => self.replace(at, span, other),
            }
        }
        kept
    }
}
