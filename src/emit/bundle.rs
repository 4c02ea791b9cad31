//! Several models in one Verilog-A module. ngspice opens an OpenMP region for each module in each iteration, which takes
//! longer than a few instances of a model do.

use std::collections::BTreeSet;

use serde::Serialize;

use super::view::{View, member_port};
use super::{Dialect, Guards, Templates, WAIVER, names};
use crate::common::error::Result;
use crate::model::{Body, Model};

#[derive(Serialize, Default)]
struct Bundle<'a> {
    name: &'a str,
    ports: Vec<String>,
    /// What any member has. The members share these, so that the matrix grows little.
    nodes: BTreeSet<String>,
    variables: BTreeSet<String>,
    parameters: BTreeSet<String>,
    members: Vec<Member>,
}

#[derive(Serialize)]
struct Member {
    tables: String,
    statements: String,
    nodes: Vec<String>,
}

impl Templates {
    /// Whether a model can be in a bundle. It must be given all its parameters, since they have no defaults there. A
    /// user's own `veriloga.tera` would be passed over. A black box or a linear network may have so many nodes that every
    /// other member would be slowed by their places in the matrix.
    pub fn can_bundle(&self, model: &Model) -> bool {
        matches!(model.body, Body::Network(_))
            && names::takes_parameters(&model.name)
            && names::can_pass_parameters(model, Dialect::VerilogA)
            && !self.files.iter().any(|file| file.ends_with("veriloga.tera"))
    }

    /// The module that holds these models, as its members 1, 2 and so on.
    pub fn bundle(&self, name: &str, models: &[&Model]) -> Result<String> {
        let pins = models.iter().map(|model| model.pins.len()).max().unwrap_or_default();
        let mut bundle = Bundle { name, ports: (0..pins).map(member_port).collect(), ..Bundle::default() };
        bundle.parameters.insert(WAIVER.to_owned());
        for (index, model) in models.iter().enumerate() {
            let view = View::of_member(model, index, Guards::of(model, Dialect::VerilogA, false).as_ref())?;
            let [nodes, variables, parameters] = view.declarations();
            bundle.nodes.extend(nodes.iter().cloned());
            bundle.variables.extend(variables);
            bundle.parameters.extend(parameters);
            let [tables, statements] =
                ["veriloga-tables.tera", "veriloga-statements.tera"].map(|part| self.filled(part, &view));
            bundle.members.push(Member { tables: tables?, statements: statements?, nodes });
        }
        self.filled("veriloga-bundle.tera", &bundle)
    }
}
