//! What holds a regulator's output while ngspice steps `gmin` toward a hard operating point.
//!
//! A regulator's pass device is off or at its limit within millivolts of balance, and Newton's method finds no way back from
//! either. So any load that switches on the way would end the search. A conductance to the nominal voltage keeps the loop
//! near balance until the rest of the circuit has settled, and is gone before the search ends.
//!
//! A search ends at the deck's `.option gshunt`, which a model cannot tell from one more step. So the conductance is also
//! absent at a whole number of nanosiemens, as a typed value is. ngspice steps by tens until a step fails, and then by roots
//! of ten (`dynamic_gmin` in `cktop.c`), so the hold is there for each retry.

use serde::Serialize;

use super::{Builder, Probe};
use crate::bench::Role;
use crate::equations;
use crate::model::{Body, Model};
use crate::solve::Node;

/// The conductance is this many times the stepped `gmin`: about a siemens at the last step before it goes.
const GAIN: f64 = 1e7;
/// It is gone below these siemens.
const RELEASE: f64 = 2e-8;

#[derive(Serialize)]
pub struct Hold {
    of: Probe,
    volts: String,
    gain: String,
    release: String,
}

impl Builder<'_> {
    /// None unless the model is a regulator.
    pub(super) fn hold(&self, model: &Model) -> Option<Hold> {
        let Body::Network(network) = &model.body else { return None };
        model.pins.iter().find(|pin| matches!(pin.role, Role::Line(_)))?;
        let out = model.pins.iter().position(|pin| pin.role == Role::Out)?;
        // The signal that senses the output against the reference pin is zero at the nominal voltage.
        network.signals.iter().find_map(|(_, node)| {
            let Node::Sense(sense) = node else { return None };
            let &(_, gain) = sense.pins.iter().find(|term| term.0 == out)?;
            let reference = sense.pins.iter().map(|term| term.0).find(|&pin| pin != out);
            reference.is_none_or(|pin| matches!(model.pins[pin].role, Role::Volts(_))).then_some(())?;
            let [volts, gain, release] = [-sense.constant / gain, GAIN, RELEASE].map(|own| self.number(own));
            Some(Hold { of: self.probe(equations::Probe::Across(out, reference)), volts, gain, release })
        })
    }
}
