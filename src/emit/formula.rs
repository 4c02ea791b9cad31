//! A formula as an expression of a dialect.

use super::Dialect;
use crate::solve::formula::Formula;

/// How tightly a sum, a product, and anything else holds together.
const SUM: u8 = 1;
const PRODUCT: u8 = 2;
const ATOM: u8 = 3;

/// Spaces stand about each operator, so that a long line can be folded.
pub struct Writer<'a, Input> {
    pub dialect: Dialect,
    pub number: &'a dyn Fn(f64) -> String,
    pub input: &'a dyn Fn(&Input) -> String,
}

impl<Input> Writer<'_, Input> {
    pub fn text(&self, formula: &Formula<Input>) -> String {
        self.within(formula, 0)
    }

    /// In brackets, unless it holds together at least as tightly as `least`.
    fn within(&self, formula: &Formula<Input>, least: u8) -> String {
        let joined = |[left, right]: &[Formula<Input>; 2], sign: &str, own: u8| {
            (format!("{} {sign} {}", self.within(left, own), self.within(right, own + 1)), own)
        };
        let call = |function: &str, only: &Formula<Input>| (format!("{function}({})", self.text(only)), ATOM);
        let (text, own) = match formula {
            Formula::Number(number) => ((self.number)(*number), if *number < 0.0 { 0 } else { ATOM }),
            Formula::Input(input) => ((self.input)(input), ATOM),
            Formula::Add(pair) => joined(pair, "+", SUM),
            Formula::Subtract(pair) if matches!(pair[0], Formula::Number(0.0)) => {
                (format!("-{}", self.within(&pair[1], ATOM)), 0)
            }
            Formula::Subtract(pair) => joined(pair, "-", SUM),
            Formula::Multiply(pair) => joined(pair, "*", PRODUCT),
            Formula::Divide(pair) => joined(pair, "/", PRODUCT),
            Formula::Sqrt(only) => call("sqrt", only),
            Formula::Exp(only) => call("exp", only),
            // The natural logarithm is `log` in PSpice's manual and in VHDL's `math_real`.
            Formula::Ln(only) if matches!(self.dialect, Dialect::Pspice | Dialect::VhdlAms) => {
                call("log", only)
            }
            Formula::Ln(only) => call("ln", only),
            Formula::IfBelow(limit, parts) => {
                let [tested, below, otherwise] = parts.each_ref().map(|part| self.within(part, SUM));
                let test = format!("{tested} < {}", self.within(&Formula::Number(*limit), SUM));
                let text = match self.dialect {
                    Dialect::Ngspice | Dialect::VerilogA => format!("(({test}) ? ({below}) : ({otherwise}))"),
                    // A comparison is 1 or 0. LTspice's `if` is unknown to ngspice's LTspice mode.
                    Dialect::Ltspice => format!("(({test}) * ({below}) + (1 - ({test})) * ({otherwise}))"),
                    Dialect::Pspice => format!("if({test}, {below}, {otherwise})"),
                    Dialect::VhdlAms => format!("mm_if({test}, {below}, {otherwise})"),
                };
                (text, ATOM)
            }
        };
        if own < least { format!("({text})") } else { text }
    }
}
