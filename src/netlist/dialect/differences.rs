//! What each dialect means by text that ngspice would read otherwise. The facts are from the
//! simulators' manuals; docs/netlists.md lists them for users.

use super::InputDialect;

/// What a power of a negative number is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Power {
    Magnitude,
    Signed,
    RealPart,
    /// The exponent loses its fraction.
    WholePart,
}

/// A function's name, its number of arguments, and what ngspice is given: `$1` is the first argument.
pub type Function = (&'static str, usize, &'static str);

pub struct Differences {
    pub title: &'static str,
    /// Words that point to it, in a comment or in a file's name.
    pub mentions: &'static [&'static str],
    /// Of `**` and `pow()`, and of `pwr()`.
    pub powers: [Power; 2],
    pub caret_is_xor: bool,
    /// Whether `if`, `!`, `&&` and `||` take a value above a half for true, and not any but zero.
    pub has_logic_levels: bool,
    pub log_is_decimal: bool,
    /// Those that go on where ngspice's stop.
    pub functions: &'static [Function],
    pub rounds_tables: bool,
    /// MOSFET levels that are another in ngspice, or none.
    pub levels: &'static [(u32, Option<u32>)],
    /// Besides 0.
    pub grounds: &'static [&'static str],
    /// Whether a pin with one of ground's usual names is grounded, whatever it is connected to.
    pub grounds_pins: bool,
}

const NGSPICE: Differences = Differences {
    title: "ngspice",
    mentions: &["ngspice", "xschem", "sch_path", "kicad", "esim"],
    powers: [Power::Magnitude, Power::Signed],
    caret_is_xor: false,
    has_logic_levels: false,
    log_is_decimal: false,
    functions: &[],
    rounds_tables: true,
    levels: &[],
    grounds: &["gnd", "gnd!"],
    grounds_pins: true,
};

const PSPICE: Differences = Differences {
    title: "PSpice",
    mentions: &["pspice", "orcad", "microsim", "tina"],
    powers: [Power::Magnitude, Power::Magnitude],
    caret_is_xor: true,
    has_logic_levels: false,
    log_is_decimal: false,
    functions: &[("sqrt", 1, "sqrt(max(abs($1),1e-30))")],
    rounds_tables: false,
    levels: &[(5, None), (6, None), (7, Some(8)), (8, Some(14))],
    grounds: &["gnd!"],
    grounds_pins: false,
};

const LTSPICE: Differences = Differences {
    title: "LTspice",
    mentions: &["ltspice", "switchercad", "asc"],
    powers: [Power::RealPart, Power::Magnitude],
    caret_is_xor: true,
    has_logic_levels: true,
    log_is_decimal: false,
    functions: &[("sqrt", 1, "sqrt(max($1,1e-30))")],
    rounds_tables: false,
    levels: &[(7, Some(8)), (9, None), (12, None)],
    grounds: &["gnd", "gnd!"],
    grounds_pins: true,
};

const HSPICE: Differences = Differences {
    title: "HSPICE",
    mentions: &["hspice", "hsp"],
    powers: [Power::WholePart, Power::Signed],
    caret_is_xor: false,
    has_logic_levels: false,
    log_is_decimal: false,
    functions: &[
        ("sqrt", 1, "(sgn($1)*sqrt(max(abs($1),1e-30)))"),
        ("log", 1, "(sgn($1)*ln(max(abs($1),1e-30)))"),
        ("log10", 1, "(sgn($1)*log10(max(abs($1),1e-30)))"),
    ],
    rounds_tables: true,
    levels: &[(4, None), (5, None), (6, None), (7, None), (8, None)],
    grounds: &["gnd", "gnd!", "ground"],
    grounds_pins: true,
};

const SPECTRE: Differences = Differences {
    title: "Spectre",
    mentions: &[],
    powers: [Power::RealPart, Power::Signed],
    caret_is_xor: false,
    has_logic_levels: false,
    log_is_decimal: false,
    functions: &[],
    rounds_tables: false,
    levels: &[],
    grounds: &["gnd!"],
    grounds_pins: false,
};

const XYCE: Differences = Differences {
    title: "Xyce",
    mentions: &["xyce"],
    powers: [Power::RealPart, Power::RealPart],
    caret_is_xor: true,
    has_logic_levels: false,
    log_is_decimal: true,
    functions: &[],
    rounds_tables: false,
    levels: &[(9, Some(8))],
    grounds: &["gnd", "gnd!"],
    grounds_pins: false,
};

/// Functions that ngspice lacks, at least in some places, and that mean the same wherever they exist.
pub const FOREIGN_FUNCTIONS: [Function; 14] = [
    ("if", 3, "($1!=0 ? $2 : $3)"),
    ("limit", 3, "min(max($1,min($2,$3)),max($2,$3))"),
    ("stp", 1, "($1>0 ? 1 : 0)"),
    ("buf", 1, "($1>0.5 ? 1 : 0)"),
    ("inv", 1, "($1>0.5 ? 0 : 1)"),
    ("int", 1, "(sgn($1)*floor(abs($1)))"),
    ("round", 1, "floor($1+0.5)"),
    ("sign", 2, "($2<0 ? -abs($1) : abs($1))"),
    ("db", 1, "(sgn($1)*20*log10(abs($1)))"),
    ("hypot", 2, "sqrt($1*$1+$2*$2)"),
    ("fmod", 2, "($1-$2*sgn($1/$2)*floor(abs($1/$2)))"),
    ("arctan", 1, "atan($1)"),
    ("uplim", 3, "(min($1,$2-$3)+$3*(1-exp(min($2-$3-$1,0)/$3)))"),
    ("dnlim", 3, "(max($1,$2+$3)-$3*(1-exp(min($1-$2-$3,0)/$3)))"),
];

/// Names that ngspice lacks, at least in some places, unless the netlist defines them.
pub const FOREIGN_NAMES: [(&str, &str); 6] = [
    ("m_sqrt2", "1.4142135623730951"),
    ("m_e", "2.718281828459045"),
    ("pi", "3.141592653589793"),
    ("m_pi", "3.141592653589793"),
    ("m_two_pi", "6.283185307179586"),
    ("temp", "temper"),
];

/// What a part was picked by. None of these changes a simulation.
pub const PART_RATINGS: [&str; 8] = ["tol", "pwr", "mfg", "pn", "type", "irms", "ipk", "v"];
pub const MODEL_RATINGS: [&str; 9] = ["mfg", "pn", "iave", "irms", "ipk", "vpk", "diss", "vceo", "icrating"];

/// The levels that ngspice has, by a model's type.
pub const LEVELS: [(&[&str], &[u32]); 4] = [
    (&["nmos", "pmos"], &[1, 2, 3, 4, 5, 6, 8, 9, 10, 14, 49, 54, 55, 56, 57, 58, 60, 68, 73]),
    (&["npn", "pnp"], &[0, 1, 2, 4, 8, 9]),
    (&["njf", "pjf"], &[0, 1, 2]),
    (&["d"], &[0, 1, 3]),
];

impl InputDialect {
    pub(super) fn differences(self) -> &'static Differences {
        match self {
            Self::Ngspice => &NGSPICE,
            Self::Pspice => &PSPICE,
            Self::Ltspice => &LTSPICE,
            Self::Hspice => &HSPICE,
            Self::Spectre => &SPECTRE,
            Self::Xyce => &XYCE,
        }
    }
}
