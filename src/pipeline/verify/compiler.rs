//! Makes a model's compiled form.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::bench::Pin;
use crate::common::error::Result;
use crate::common::store::digest;
use crate::emit::{Dialect, Templates, model_name, osdi};
use crate::model::Model;
use crate::netlist::Lifted;
use crate::simulator::{Expectation, Failure, Job, Ngspice, Openvaf};

/// A module's name ends with this many digits of the digest of its code.
const DIGITS_IN_NAME: usize = 8;

pub struct Compiler {
    pub openvaf: Openvaf,
    /// One that can load what it makes, if there is one.
    pub ngspice: Option<Ngspice>,
    /// By their code, so that the file that is written is the one that was verified.
    made: Mutex<HashMap<String, Compiled>>,
}

#[derive(Clone)]
pub struct Compiled {
    pub module: String,
    pub binary: Arc<[u8]>,
    /// Stands for its code.
    key: String,
}

impl Compiled {
    /// For a deck of ours. With `is_waived`, the model runs on outside its range.
    pub fn definition(&self, model: &Model, is_waived: bool) -> Lifted {
        let subcircuit = osdi::subcircuit(model, &self.module, is_waived);
        let mut lifted = Lifted::from_text(format!("* {}\n{subcircuit}", self.key));
        lifted.osdi = Some(self.binary.clone());
        lifted
    }
}

impl Compiler {
    pub fn new(openvaf: Openvaf, ngspice: Option<Ngspice>) -> Self {
        Self { openvaf, ngspice, made: Mutex::default() }
    }

    pub fn compile(&self, model: &Model, templates: &Templates) -> Result<Compiled> {
        let text = |name: &str| {
            templates.render(&Model { name: name.to_owned(), ..model.clone() }, Dialect::VerilogA)
        };
        self.module(&model.name, text, |compiled| self.load(compiled, model))
    }

    /// One module for all these models.
    pub fn bundle(&self, models: &[&Model], templates: &Templates) -> Result<Compiled> {
        self.module("models", |name| templates.bundle(name, models), |_| Ok(()))
    }

    /// `text` gives its code under a name. A new one must pass `check`.
    fn module(
        &self,
        stem: &str,
        text: impl Fn(&str) -> Result<String>,
        check: impl FnOnce(&Compiled) -> Result<()>,
    ) -> Result<Compiled> {
        let key = digest(text(stem)?.lines().filter(|line| !line.starts_with("//")));
        if let Some(known) = self.made.lock().ok().and_then(|made| made.get(&key).cloned()) {
            return Ok(known);
        }
        // With the digest in its name, no library can bind to the module of another compile, and ngspice cannot take a
        // module called `gain` or `diode` for a device of its own.
        let name = format!("{stem}_{}", &key[..DIGITS_IN_NAME]);
        let compiled = Compiled {
            module: model_name(&name, Dialect::VerilogA),
            binary: self.openvaf.compile(&text(&name)?)?.into(),
            key: key.clone(),
        };
        check(&compiled)?;
        self.made.lock().map(|mut made| made.insert(key, compiled.clone())).ok();
        Ok(compiled)
    }

    fn load(&self, compiled: &Compiled, model: &Model) -> Result<()> {
        let node = |(index, pin): (usize, &Pin)| {
            if pin.global { pin.name.clone() } else { format!("mm_pin{index}") }
        };
        let nodes: Vec<String> = model.pins.iter().enumerate().map(node).collect();
        let own =
            nodes.iter().zip(&model.pins).filter(|pair| !pair.1.global).map(|pair| format!("{} ", pair.0));
        let loads: String =
            nodes.iter().enumerate().map(|(k, node)| format!("rmm_{k} {node} 0 1k\n")).collect();
        let job = Job {
            label: "loading the compiled model".to_owned(),
            definitions: &compiled.definition(model, true),
            cards: format!("{loads}xmm {}{}\n.op", own.collect::<String>(), model.name),
            expectation: Expectation::default(),
        };
        match self.ngspice.as_ref().map(|ngspice| ngspice.run(&job)) {
            Some(Err(Failure::Aborted(error) | Failure::Fatal(error))) => {
                Err(error.hint("check that this ngspice and this OpenVAF have a version of OSDI in common"))
            }
            _ => Ok(()),
        }
    }
}
