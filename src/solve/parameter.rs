//! A number of a graph, and how a fit may move it.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Freedom {
    Fixed,
    /// Moves in steps of about this size, and may change its sign.
    Linear(f64),
    /// Moves by factors, so that it keeps its sign: this is what keeps a map monotone.
    Log,
    /// Stays between 0 and this ceiling.
    Below(f64),
}

#[derive(Debug, Clone, Copy)]
pub struct Parameter {
    pub value: f64,
    pub freedom: Freedom,
    /// How far it has moved from its first guess, in steps.
    pub drift: f64,
    /// Whether the model is sound without it.
    pub optional: bool,
}

impl Parameter {
    pub fn fixed(value: f64) -> Self {
        Self { value, freedom: Freedom::Fixed, drift: 0.0, optional: false }
    }

    pub fn log(value: f64) -> Self {
        Self { freedom: Freedom::Log, ..Self::fixed(value) }
    }

    pub fn linear(value: f64, step: f64) -> Self {
        Self { freedom: Freedom::Linear(step), ..Self::fixed(value) }
    }

    pub fn fraction(value: f64) -> Self {
        Self::below(value, 1.0)
    }

    pub fn below(value: f64, ceiling: f64) -> Self {
        Self { freedom: Freedom::Below(ceiling), ..Self::fixed(value) }
    }

    pub fn optional(self) -> Self {
        Self { optional: true, ..self }
    }

    pub fn is_free(&self) -> bool {
        self.freedom != Freedom::Fixed
    }

    /// The change of its value for a small step.
    pub fn rate(&self) -> f64 {
        match self.freedom {
            Freedom::Fixed => 0.0,
            Freedom::Linear(step) => step,
            Freedom::Log => self.value,
            Freedom::Below(ceiling) => self.value * (1.0 - self.value / ceiling),
        }
    }

    pub(super) fn advance(&mut self, step: f64) {
        self.drift += step;
        self.value = match self.freedom {
            Freedom::Log => self.value * step.exp(),
            Freedom::Below(ceiling) => {
                ceiling * self.value / (self.value + (ceiling - self.value) * (-step).exp())
            }
            _ => self.value + self.rate() * step,
        };
    }
}
