//! Where ngspice's reading of a deck depends on its version or on its compatibility mode.
//!
//! The facts are from ngspice's source: `inpcom.c`, `subckt.c`, `xpressn.c`, `inpgmod.c` and `inpmkmod.c`.

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Rules {
    pub version: u32,
    /// The value of `ngbehavior`, such as `hsa`.
    pub mode: String,
    /// The value of `wnflag`, where it is set.
    pub bins_by_finger: Option<bool>,
    /// The value of `scale` in the start-up file.
    pub scale: Option<f64>,
    /// Whether `no_auto_gnd` is set.
    pub gnd_is_a_node: bool,
}

impl Rules {
    pub fn is_hspice(&self) -> bool {
        self.mode.contains("hs")
    }

    /// Whether a subcircuit's bins are thinned by the `w` and `l` of its instance's card.
    pub(super) fn thins_bins(&self) -> bool {
        self.is_hspice() || self.mode.contains("spe")
    }

    /// Whether a transistor's bin goes by the width of one finger, unless its own card says otherwise.
    pub fn is_binned_by_finger(&self) -> bool {
        self.bins_by_finger.unwrap_or(self.thins_bins())
    }

    /// Whether the suffix `a` is 1e-18.
    pub(super) fn has_atto(&self) -> bool {
        self.version >= 40
    }

    /// Whether the last of two bins that share an edge counts, and not the first.
    pub(super) fn takes_last_bin(&self) -> bool {
        self.version >= 42
    }

    /// Whether an instance's `m` reaches an element of this letter; `is_current` is for a `B` source.
    pub(super) fn multiplies(&self, letter: char, is_current: bool) -> bool {
        match letter {
            'b' => is_current && self.version >= 45,
            _ => !"vehaknopstuwy.".contains(letter),
        }
    }

    /// The operators `**` and `^` in a parameter.
    pub(super) fn power(&self, base: f64, exponent: f64) -> f64 {
        match base < 0.0 {
            true if self.is_hspice() => base.powf(exponent.round()),
            true if self.mode.contains("lt") => {
                if exponent.fract() == 0.0 {
                    base.powf(exponent)
                } else {
                    0.0
                }
            }
            _ => base.abs().powf(exponent),
        }
    }
}
