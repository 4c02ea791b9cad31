//! Parameters and expressions, evaluated as ngspice's `numparam` does, as far as they are fixed.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use nom::Offset;

use super::rules::Rules;
use super::signals::spliced;
use super::write::number_text;
use crate::netlist::element::defaults;
use crate::netlist::expression::{Expression, MAX_NESTING, Node, identifiers};
use crate::netlist::tree::{Kind, Namespace, Parameter, Tree};

/// A formula that is longer than this is not kept live; its parameters are frozen.
const LONGEST_FORMULA: usize = 4000;
/// A formula of voltages may grow to this many bytes as its functions are expanded.
const LONGEST_LAW: usize = 1 << 20;
/// Stops functions that double their work at each level.
const MOST_OPERANDS: usize = 1_000_000;
/// ngspice's random functions. The second argument of each is its spread.
const RANDOM: [&str; 5] = ["agauss", "gauss", "aunif", "unif", "limit"];
/// The simulator's variables. A resistor, a capacitor or an inductor that names one becomes a behavioural source
/// (`b_transformation_wanted` in ngspice's `inpcom.c`).
pub const VARIABLES: [&str; 3] = ["time", "temper", "hertz"];

/// Whether a behavioural source gives a name its own meaning, whatever parameter has that name (`inp_modify_exp`).
fn is_reserved(name: &str) -> bool {
    VARIABLES.contains(&name) || ["pi", "e"].contains(&name)
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// `live` is the same as a formula of the parameters that the user may still edit, if it depends on any.
    Fixed { number: f64, live: Option<Rc<str>> },
    /// A formula of voltages, currents, time or temperature.
    Varying(Rc<str>),
    /// Drawn at random, swept by the deck, or not understood.
    Open,
}

impl Value {
    pub fn of(number: f64) -> Self {
        if number.is_finite() { Self::Fixed { number, live: None } } else { Self::Open }
    }

    /// As it may stand within a formula.
    fn operand(&self) -> Option<String> {
        match self {
            Self::Fixed { live: Some(text), .. } | Self::Varying(text) => Some(text.to_string()),
            Self::Fixed { number, .. } if *number < 0.0 => Some(format!("({})", number_text(*number))),
            Self::Fixed { number, .. } => Some(number_text(*number)),
            Self::Open => None,
        }
    }

    /// As it may stand on a card.
    pub fn word(&self) -> Option<String> {
        match self {
            Self::Fixed { number, live: None } => Some(number_text(*number)),
            _ => self.operand().map(|text| format!("{{{text}}}")),
        }
    }
}

/// A whole word as ngspice reads a number: letters after the suffix do not count.
pub fn number(word: &str, rules: &Rules) -> Option<f64> {
    let (value, length) = fast_float2::parse_partial::<f64, _>(word).ok()?;
    let (digits, unit) = word.split_at(length);
    let unit = unit.to_lowercase();
    let is_plain =
        digits.ends_with(|c: char| c.is_ascii_digit() || c == '.') && unit.chars().all(char::is_alphabetic);
    let factor = match unit.chars().next().filter(|_| is_plain) {
        Some('m') if unit.starts_with("meg") => 1e6,
        Some('m') if unit.starts_with("mil") => 25.4e-6,
        Some('a') if rules.has_atto() => 1e-18,
        Some('t') => 1e12,
        Some('g') => 1e9,
        Some('k') => 1e3,
        Some('m') => 1e-3,
        Some('u' | 'µ') => 1e-6,
        Some('n') => 1e-9,
        Some('p') => 1e-12,
        Some('f') => 1e-15,
        _ => 1.0,
    };
    is_plain.then_some(value * factor)
}

fn function(name: &str, arguments: &[f64]) -> Option<f64> {
    Some(match (name, arguments) {
        ("sqr", [x]) => x * x,
        ("sqrt", [x]) => x.sqrt(),
        ("abs", [x]) => x.abs(),
        ("exp", [x]) => x.exp(),
        ("ln" | "log", [x]) => x.ln(),
        ("log10", [x]) => x.log10(),
        ("sin", [x]) => x.sin(),
        ("cos", [x]) => x.cos(),
        ("tan", [x]) => x.tan(),
        ("asin", [x]) => x.asin(),
        ("acos", [x]) => x.acos(),
        ("atan" | "arctan", [x]) => x.atan(),
        ("sinh", [x]) => x.sinh(),
        ("cosh", [x]) => x.cosh(),
        ("tanh", [x]) => x.tanh(),
        ("asinh", [x]) => x.asinh(),
        ("acosh", [x]) => x.acosh(),
        ("atanh", [x]) => x.atanh(),
        ("int", [x]) => x.trunc(),
        ("nint", [x]) => x.round_ties_even(),
        ("floor", [x]) => x.floor(),
        ("ceil", [x]) => x.ceil(),
        ("sgn", [x]) => f64::from(*x > 0.0) - f64::from(*x < 0.0),
        ("min", [a, b]) => a.min(*b),
        ("max", [a, b]) => a.max(*b),
        ("pow", [a, b]) => a.powf(*b),
        ("pwr", [a, b]) => a.abs().powf(*b),
        ("ternary_fcn", [test, yes, no]) => *if *test != 0.0 { yes } else { no },
        _ => return None,
    })
}

fn operate(operator: &str, a: f64, b: f64, rules: &Rules) -> Option<f64> {
    Some(match operator {
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        "%" => a % b,
        "**" | "^" => rules.power(a, b),
        "<" => f64::from(a < b),
        ">" => f64::from(a > b),
        "<=" => f64::from(a <= b),
        ">=" => f64::from(a >= b),
        "==" => f64::from(a == b),
        "!=" => f64::from(a != b),
        "&&" => f64::from(a != 0.0 && b != 0.0),
        "||" => f64::from(a != 0.0 || b != 0.0),
        _ => return None,
    })
}

/// The value of one node of an expression, given those of its parts.
fn combined(expression: &Expression, parts: &[f64], rules: &Rules) -> Option<f64> {
    match &expression.node {
        Node::Number(_) => number(expression.text, rules),
        Node::Probe => None,
        Node::Call(name, _) => function(&name.to_lowercase(), parts),
        Node::Unary('-', _) => Some(-parts[0]),
        Node::Unary('!', _) => Some(f64::from(parts[0] == 0.0)),
        Node::Unary('+', _) | Node::Group(_) => Some(parts[0]),
        Node::Unary(..) => None,
        Node::Chain(_, links) => links
            .iter()
            .zip(&parts[1..])
            .try_fold(parts[0], |left, (link, &right)| operate(link.0, left, right, rules)),
        Node::Choice(_) => Some(parts[if parts[0] != 0.0 { 1 } else { 2 }]),
    }
}

/// The value of a formula that has no parameters left. `known` gives that of `v(a,b)`, `temper` and the like.
pub fn evaluate(expression: &Expression, known: &impl Fn(&str) -> Option<f64>) -> Option<f64> {
    let parts = expression.parts();
    if parts.is_empty() && !matches!(expression.node, Node::Number(_)) {
        return known(expression.text);
    }
    let parts = parts.into_iter().map(|part| evaluate(part, known)).collect::<Option<Vec<_>>>()?;
    combined(expression, &parts, &Rules::default()).filter(|value| value.is_finite())
}

/// The parameters that a scope declares, on its own card or within, in order.
#[derive(Default)]
pub struct Declared<'a> {
    order: Vec<String>,
    texts: HashMap<String, &'a str>,
}

impl Declared<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.texts.contains_key(name)
    }
}

/// One instance of a scope, or the deck.
pub struct Frame<'a, 'f> {
    pub scope: usize,
    pub caller: Option<&'f Frame<'a, 'f>>,
    declared: Rc<Declared<'a>>,
    /// None while a parameter is being evaluated.
    values: RefCell<HashMap<String, Option<Value>>>,
}

impl<'a, 'f> Frame<'a, 'f> {
    pub fn callers(&self) -> impl Iterator<Item = &Frame<'a, 'f>> {
        std::iter::successors(Some(self), |frame| frame.caller)
    }

    pub fn has(&self, name: &str) -> bool {
        self.declared.has(name) || self.values.borrow().contains_key(name)
    }

    pub fn set(&self, name: &str, value: Value) {
        self.values.borrow_mut().insert(name.to_owned(), Some(value));
    }

    /// The fixed parameters that have been asked for so far.
    pub fn known(&self) -> BTreeMap<String, f64> {
        let fixed = |(name, value): (&String, &Option<Value>)| match value {
            Some(Value::Fixed { number, .. }) => Some((name.clone(), *number)),
            _ => None,
        };
        self.values.borrow().iter().filter_map(fixed).collect()
    }
}

/// What holds throughout one expression.
#[derive(Clone, Copy)]
struct Context<'c, 'a, 'f> {
    frame: &'c Frame<'a, 'f>,
    /// The arguments of the function whose body it is.
    bound: &'c [(&'c str, Value)],
    /// Whether it is on an instance's card, where only the parameters before it are the instance's own.
    is_argument: bool,
    /// Whether it is the law of a behavioural source.
    is_law: bool,
}

impl<'c, 'a, 'f> Context<'c, 'a, 'f> {
    fn of(frame: &'c Frame<'a, 'f>) -> Self {
        Self { frame, bound: &[], is_argument: false, is_law: false }
    }
}

pub struct Evaluator<'a> {
    tree: &'a Tree,
    rules: &'a Rules,
    /// The deck's parameters that commands change.
    swept: &'a HashSet<String>,
    /// The deck's parameters that the user may edit in what is written, and that so stay in formulas.
    pub live: HashSet<String>,
    /// The live parameters that a number was fixed by all the same.
    pub frozen: RefCell<HashSet<String>>,
    parsed: RefCell<HashMap<&'a str, Option<Rc<Expression<'a>>>>>,
    declared: RefCell<HashMap<usize, Rc<Declared<'a>>>>,
    depth: Cell<usize>,
    operands: Cell<usize>,
}

impl<'a> Evaluator<'a> {
    pub fn new(tree: &'a Tree, rules: &'a Rules, swept: &'a HashSet<String>) -> Self {
        let (live, frozen, parsed, declared, depth, operands) = Default::default();
        Self { tree, rules, swept, live, frozen, parsed, declared, depth, operands }
    }

    /// `header` is the text of the scope's `.subckt` card.
    pub fn declared(&self, scope: usize, header: &'a str) -> Rc<Declared<'a>> {
        let make = || {
            let within = self.tree.scopes[scope].items.iter().filter_map(|item| match &item.kind {
                Kind::Parameter(own) if own.arguments.is_empty() => {
                    Some((own.name.clone(), own.value.as_str()))
                }
                _ => None,
            });
            let overrides = self
                .tree
                .overrides
                .iter()
                .filter(|_| scope == 0)
                .map(|(name, text)| (name.clone(), text.as_str()));
            let mut declared = Declared::default();
            for (name, text) in defaults(header)
                .iter()
                .map(|own| (own.name.to_lowercase(), own.value))
                .chain(within)
                .chain(overrides)
            {
                declared.order.extend(declared.texts.insert(name.clone(), text).is_none().then_some(name));
            }
            Rc::new(declared)
        };
        self.declared.borrow_mut().entry(scope).or_insert_with(make).clone()
    }

    /// The frame of an instance. Of the `given` parameters, those that the subcircuit does not declare have no effect.
    pub fn frame<'f>(
        &self,
        (scope, header): (usize, &'a str),
        given: &[(String, &'a str)],
        caller: Option<&'f Frame<'a, 'f>>,
    ) -> Frame<'a, 'f> {
        let frame =
            Frame { scope, caller, declared: self.declared(scope, header), values: RefCell::default() };
        let mut given: Vec<_> = frame
            .declared
            .order
            .iter()
            .filter_map(|name| given.iter().rfind(|found| found.0 == *name))
            .collect();
        // ngspice assigns plain numbers first, and the rest in the order of their declaration.
        given.sort_by_key(|found| number(found.1, self.rules).is_none());
        for (name, _) in &given {
            frame.values.borrow_mut().insert(name.clone(), None);
        }
        for (name, text) in given {
            frame.set(name, self.text(text, Context { is_argument: true, ..Context::of(&frame) }));
        }
        frame
    }

    pub fn value(&self, frame: &Frame<'a, '_>, text: &'a str) -> Value {
        self.on_card(frame, text, false)
    }

    /// `is_law` tells whether ngspice makes a behavioural source of the card.
    pub fn on_card(&self, frame: &Frame<'a, '_>, text: &'a str, is_law: bool) -> Value {
        self.operands.set(0);
        self.text(text, Context { is_law, ..Context::of(frame) })
    }

    /// The number of a value, which no later edit of a parameter can change.
    pub fn freeze(&self, value: &Value) -> Option<f64> {
        let Value::Fixed { number, live } = value else { return None };
        self.frozen
            .borrow_mut()
            .extend(live.iter().flat_map(|text| identifiers(text)).filter(|name| self.live.contains(name)));
        Some(*number)
    }

    pub fn is_expression(&self, text: &'a str) -> bool {
        self.parse(text).is_some()
    }

    fn parse(&self, text: &'a str) -> Option<Rc<Expression<'a>>> {
        // Some kits put quotes within the braces.
        let bare = text.strip_prefix("{\"").and_then(|rest| rest.strip_suffix("\"}")).unwrap_or(text);
        self.parsed
            .borrow_mut()
            .entry(text)
            .or_insert_with(|| Expression::parse(bare, false).ok().map(Rc::new))
            .clone()
    }

    fn text(&self, text: &'a str, context: Context<'_, 'a, '_>) -> Value {
        match number(text, self.rules) {
            Some(number) => Value::of(number),
            None => self.parse(text).map_or(Value::Open, |parsed| self.node(&parsed, context)),
        }
    }

    /// As in ngspice, a name is looked for in the instance, then in its callers, and last in the deck.
    pub fn parameter(&self, frame: &Frame<'a, '_>, name: &str) -> Option<Value> {
        let known = frame.values.borrow().get(name).cloned();
        match (known, frame.declared.texts.get(name)) {
            (Some(Some(value)), _) => Some(value),
            (None, Some(text)) => {
                frame.values.borrow_mut().insert(name.to_owned(), None);
                let mut value = self.text(text, Context::of(frame));
                match &mut value {
                    _ if self.swept.contains(name) => value = Value::Open,
                    Value::Fixed { live, .. } if frame.caller.is_none() && self.live.contains(name) => {
                        *live = Some(name.into())
                    }
                    _ => {}
                }
                frame.set(name, value.clone());
                Some(value)
            }
            _ => self.parameter(frame.caller?, name),
        }
    }

    fn own_function(&self, frame: &Frame, name: &str) -> Option<&'a Parameter> {
        let found = frame
            .callers()
            .find_map(|frame| self.tree.resolve(frame.scope, Namespace::Parameter, name).first().copied())?;
        if let Kind::Parameter(function) = &self.tree.item(found).kind { Some(function) } else { None }
    }

    fn name(&self, name: &str, context: Context<'_, 'a, '_>) -> Value {
        let Context { frame, bound, is_argument, is_law } = context;
        let outer = || {
            frame.caller.filter(|_| {
                is_argument
                    && !frame.values.borrow().contains_key(name)
                    && !self.is_plain_default(frame, name)
            })
        };
        if let Some((_, argument)) = bound.iter().find(|entry| entry.0 == name) {
            return argument.clone();
        }
        let parameter =
            || outer().and_then(|outer| self.parameter(outer, name)).or_else(|| self.parameter(frame, name));
        if !is_reserved(name) {
            return parameter().unwrap_or(Value::Open);
        }
        match (!is_law).then(parameter).flatten() {
            // In a live formula, the name could reach a card on which it has ngspice's meaning.
            Some(value) => self.freeze(&value).map_or(value, Value::of),
            None => Value::Varying(name.into()),
        }
    }

    fn is_plain_default(&self, frame: &Frame, name: &str) -> bool {
        frame.declared.texts.get(name).is_some_and(|text| number(text, self.rules).is_some())
    }

    fn node(&self, expression: &Expression<'a>, context: Context<'_, 'a, '_>) -> Value {
        self.operands.set(self.operands.get() + 1);
        if self.depth.get() > MAX_NESTING || self.operands.get() > MOST_OPERANDS {
            return Value::Open;
        }
        self.depth.set(self.depth.get() + 1);
        let values: Vec<_> = expression.parts().into_iter().map(|part| self.node(part, context)).collect();
        let value = match &expression.node {
            Node::Probe
                if identifiers(expression.text)
                    .any(|word| context.bound.iter().any(|entry| entry.0 == word)) =>
            {
                Value::Open
            }
            Node::Probe => Value::Varying(expression.text.to_lowercase().into()),
            Node::Call(name, arguments) if arguments.is_empty() => self.name(&name.to_lowercase(), context),
            Node::Call(name, _) => self.call(expression, &name.to_lowercase(), values, context),
            Node::Chain(_, links) if values.contains(&Value::Open) => self
                .product_with_zero(links, &values)
                .map_or(Value::Open, |values| self.applied(expression, &values)),
            Node::Choice(_) if values[1..].contains(&Value::Open) => match self.freeze(&values[0]) {
                Some(test) => values[if test != 0.0 { 1 } else { 2 }].clone(),
                None => Value::Open,
            },
            _ => self.applied(expression, &values),
        };
        self.depth.set(self.depth.get() - 1);
        value
    }

    /// A kit switches mismatch off by a factor of zero. Gives a chain's values with 1 for each open one that such a
    /// factor cancels, if all are.
    fn product_with_zero(&self, links: &[(&str, Expression)], values: &[Value]) -> Option<Vec<Value>> {
        // The operators of a chain never bind more strongly than those before them, so its product comes first.
        let factors = 1 + links.iter().take_while(|link| ["*", "/"].contains(&link.0)).count();
        let is_zero = |at: &usize| {
            matches!(values[*at], Value::Fixed { number: 0.0, .. }) && (*at == 0 || links[at - 1].0 == "*")
        };
        let zero = (0..factors).find(is_zero).filter(|_| !values[factors..].contains(&Value::Open))?;
        self.freeze(&values[zero]);
        Some(
            (0..values.len())
                .map(|at| if at < factors { Value::of(f64::from(at != zero)) } else { values[at].clone() })
                .collect(),
        )
    }

    fn call(
        &self,
        expression: &Expression,
        name: &str,
        values: Vec<Value>,
        context: Context<'_, 'a, '_>,
    ) -> Value {
        match self.own_function(context.frame, name).filter(|own| own.arguments.len() == values.len()) {
            Some(own) => {
                let bound: Vec<_> = own.arguments.iter().map(String::as_str).zip(values).collect();
                self.text(&own.value, Context { bound: &bound, ..context })
            }
            None if RANDOM.contains(&name) && (name != "limit" || values.len() == 2) => match values.get(1) {
                Some(spread @ Value::Fixed { number: 0.0, .. }) => {
                    self.freeze(spread).map_or(Value::Open, |_| values[0].clone())
                }
                _ => Value::Open,
            },
            None => self.applied(expression, &values),
        }
    }

    /// An operator or a built-in function. What is not folded keeps its own text, so that ngspice reads it as before.
    fn applied(&self, expression: &Expression, values: &[Value]) -> Value {
        let formula = || {
            let whole = expression.text;
            let is_call = matches!(expression.node, Node::Call(..));
            // The points of `pwl()` must be bare numbers.
            let operand = |value: &Value| match value {
                Value::Fixed { number, live: None } if is_call => Some(number_text(*number)),
                _ => value.operand(),
            };
            let spans = expression
                .parts()
                .into_iter()
                .map(|part| whole.offset(part.text)..whole.offset(part.text) + part.text.len());
            let operands = values.iter().map(operand).collect::<Option<Vec<_>>>()?;
            let text = match expression.node {
                Node::Group(_) => operands[0].clone(),
                Node::Call(..) => spliced(whole, spans.zip(operands)).to_lowercase(),
                _ => format!("({})", spliced(whole, spans.zip(operands))),
            };
            (text.len() <= LONGEST_LAW).then(|| Rc::<str>::from(text))
        };
        let fixed =
            |value: &Value| if let Value::Fixed { number, .. } = value { Some(*number) } else { None };
        let numbers = values.iter().map(fixed).collect::<Option<Vec<_>>>();
        let is_live = values.iter().any(|value| matches!(value, Value::Fixed { live: Some(_), .. }));
        match numbers.as_ref().map(|numbers| combined(expression, numbers, self.rules)) {
            Some(Some(number)) if is_live && number.is_finite() => {
                let value = Value::Fixed { number, live: formula() };
                let is_long = value.operand().is_none_or(|text| text.len() > LONGEST_FORMULA);
                if is_long { self.freeze(&value).map_or(Value::Open, Value::of) } else { value }
            }
            Some(Some(number)) => Value::of(number),
            Some(None) if !matches!(expression.node, Node::Call(..)) => Value::Open,
            _ => formula().map_or(Value::Open, Value::Varying),
        }
    }
}
