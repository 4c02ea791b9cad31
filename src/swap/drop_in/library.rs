//! A flat circuit as one subcircuit, in each SPICE dialect that has its devices.

use std::collections::HashMap;

use crate::circuit::{Device, Flat, Model, Modelled, Part, number_text};
use crate::emit::{Dialect, WAIVER, guard};
use crate::netlist::Circuit;
use crate::netlist::token::{assignments, edited};

/// The parameter that tells the subcircuit the `.option scale` of the deck that it is in.
pub const SCALE: &str = "deck_scale";
/// The settings that `.option scale` multiplies, and those that its square does.
const LENGTHS: [&str; 8] = ["l", "w", "pd", "ps", "sa", "sb", "sd", "sc"];
const AREAS: [&str; 2] = ["ad", "as"];
/// A MOSFET's settings in the manuals of both LTspice and PSpice; and those of ngspice's that may be left out at a value.
const COMMON_SETTINGS: [&str; 8] = ["l", "w", "ad", "as", "pd", "ps", "nrd", "nrs"];
const IDLE_SETTINGS: [(&str, f64); 7] =
    [("nf", 1.0), ("sa", 0.0), ("sb", 0.0), ("sd", 0.0), ("delvto", 0.0), ("mulu0", 1.0), ("dtemp", 0.0)];
/// The temperature at which LTspice and PSpice take a resistor's value.
const NOMINAL_CELSIUS: f64 = 27.0;

pub struct Library {
    name: String,
    pins: Vec<String>,
    globals: Vec<String>,
    parameters: Vec<(String, f64)>,
    flat: Flat,
}

/// ngspice 39 takes no multiplier on a `POLY` source of current. So the polynomial becomes a voltage, which drives a plain
/// source on the last line. Any other card stays as it is.
fn apart_from_its_polynomial(card: String) -> String {
    let words: Vec<_> = card.split_whitespace().collect();
    let [name, plus, minus, ref law @ ..] = words[..] else { return card };
    let law = law.join(" ");
    let letter = match name.chars().next() {
        Some('g') => 'e',
        Some('f') => 'h',
        _ => return card,
    };
    match law.to_lowercase().starts_with("poly") {
        true => format!("{letter}{name} mm_{name} 0 {law}\ng{name} {plus} {minus} mm_{name} 0 1"),
        false => card,
    }
}

impl Library {
    /// `tnom` is the netlist's option of that name, which goes onto the cards of the models.
    pub fn new(circuit: &Circuit, mut flat: Flat, tnom: Option<&str>) -> Self {
        for model in flat.models.iter_mut().filter(|model| model.get("tnom").is_none()) {
            let Some(celsius) = tnom else { break };
            let text = model.text.trim_end();
            let text = text
                .strip_suffix(')')
                .map_or_else(|| format!("{text} tnom={celsius}"), |open| format!("{open} tnom={celsius})"));
            *model = Model { text, ..Model::clone(model) }.into();
        }
        let parameters = circuit.parameters.iter().filter(|own| own.0 != "m").cloned().collect();
        Self {
            name: circuit.name.clone(),
            pins: Self::pins(circuit),
            globals: circuit.lifted.globals.clone(),
            parameters,
            flat,
        }
    }

    /// The subcircuit's own pins, as its nets are called. ngspice would ground one called `gnd`.
    pub fn pins(circuit: &Circuit) -> Vec<String> {
        circuit
            .own_pins()
            .iter()
            .map(|pin| pin.to_lowercase())
            .map(|pin| if pin == "gnd" { "gnd_pin".to_owned() } else { pin })
            .collect()
    }

    /// Whether the kit's sizes were in other units than metres, and any device still has one.
    pub fn is_scaled(&self) -> bool {
        self.flat.scale != 1.0 && self.flat.devices.iter().any(|device| device.modelled().is_some())
    }

    /// The power of `.option scale` that ngspice multiplies a device's setting by.
    fn dimension(&self, device: &Device, setting: &str) -> i32 {
        let level = device.model().and_then(|id| self.flat.model(id).get("level"));
        match (device.letter(), setting) {
            ('m', _) if AREAS.contains(&setting) => 2,
            ('m', _) | ('r' | 'c', "l" | "w") => LENGTHS.contains(&setting).into(),
            ('d', "l" | "w") if level == Some(3.0) => 1,
            ('d', "area" | "pj") if level == Some(3.0) && self.flat.scales_diodes => {
                1 + i32::from(setting == "area")
            }
            _ => 0,
        }
    }

    fn opening(&self, more: &str) -> String {
        let parameters: String =
            self.parameters.iter().map(|(name, value)| format!(" {name}={}", number_text(*value))).collect();
        let globals = self.globals.iter().map(|net| format!(".global {net}\n"));
        let mark = if parameters.is_empty() && more.is_empty() { "" } else { " params:" };
        globals.collect::<String>()
            + &format!(".subckt {} {}{mark}{parameters}{more}\n", self.name, self.pins.join(" "))
    }

    /// The models stand outside the subcircuit, since ngspice would copy them for each instance.
    pub fn ngspice(&self) -> String {
        let mut flat = self.flat.clone();
        flat.models.iter_mut().for_each(|model| {
            *model =
                Model { name: format!("{}_{}", self.name.to_lowercase(), model.name), ..Model::clone(model) }
                    .into()
        });
        let card = |device: &Device| {
            let scaled = |name: &str, value: &str| {
                let power =
                    Some(self.dimension(device, name)).filter(|&power| power > 0 && flat.scale != 1.0)?;
                let metres = number_text(value.parse::<f64>().ok()? * flat.scale.powi(power));
                Some(format!("{name}={{{metres}{}}}", format!("/{SCALE}").repeat(power as usize)))
            };
            let mut card = edited(&flat.card(device), |name, value| {
                if name == "m" {
                    Some(format!("m={{m*{}}}", value.trim_matches(['{', '}'])))
                } else {
                    scaled(name, value)
                }
            });
            if let (Part::Opaque(_), Some(id)) = (&device.part, device.model()) {
                let (own, renamed) = (&self.flat.model(id).name, &flat.model(id).name);
                card = card
                    .split(' ')
                    .map(|word| if word == own { renamed } else { word })
                    .collect::<Vec<_>>()
                    .join(" ");
            }
            let card = apart_from_its_polynomial(card);
            let last = card.lines().last().unwrap_or_default();
            let names: Vec<_> = assignments(last).iter().map(|found| found.name.to_lowercase()).collect();
            let is_current = !"vehaknopstuwy.".contains(device.letter())
                && (device.letter() != 'b' || names.iter().any(|name| name == "i"));
            card + if is_current && names.iter().all(|name| name != "m") { " m={m}\n" } else { "\n" }
        };
        let models: String =
            Flat::models_of(&flat.devices).into_iter().map(|id| flat.model_card(id)).collect();
        let guards: String = flat.frozen.iter().map(|(name, value)| guard(name, *value)).collect();
        // The resistor is half an ohm only where its size is read as it is meant.
        let waiver = if flat.additions.is_empty() { String::new() } else { format!(" {WAIVER}=0") };
        let (more, sensor, scale_guard) = match self.is_scaled() {
            true => (
                format!(" m=1 {SCALE}=1"),
                format!(".model {}_scale r rsh=1 short=0.25\n", self.name),
                format!(
                    "* ngspice stops unless {SCALE} is the deck's `.option scale`.\nimm_scale 0 mm_scale 1\nrmm_scale mm_scale 0 {}_scale l={{1/{SCALE}}} w={{1/{SCALE}}} noisy=0\n\
                     bmacromod_needs_{SCALE}_to_be_the_option_scale 0 0 i=sqrt(1-2*(abs(v(mm_scale))>0.75))\n",
                    self.name
                ),
            ),
            false => (" m=1".to_owned(), String::new(), String::new()),
        };
        let devices: String = flat.devices.iter().map(card).collect();
        format!(
            "{models}{sensor}{}{guards}{devices}{}{scale_guard}.ends {}\n",
            self.opening(&(more + &waiver)),
            flat.additions.concat(),
            self.name
        )
    }

    /// A resistor's value and its temperature coefficients about the usual temperature, by ngspice's `restemp.c`.
    fn resistor(&self, own: &Modelled) -> Option<String> {
        let model = own.model.map(|id| self.flat.model(id));
        let of_model = |names: &[&str]| names.iter().find_map(|name| model?.get(name));
        let size = |name: &str, lost: &[&str]| {
            Some(own.settings.get(name)? * self.flat.scale - 2.0 * of_model(lost).unwrap_or(0.0))
        };
        let sheet =
            || Some(of_model(&["rsh"])? * size("l", &["short", "dlr"])? / size("w", &["narrow", "dw"])?);
        let ohms = own.settings.get("r").or_else(sheet).or_else(|| of_model(&["r", "res"]))? / own.copies;
        own.settings
            .0
            .iter()
            .all(|setting| ["r", "l", "w", "tc1", "tc2"].contains(&&*setting.0))
            .then_some(())
            .filter(|()| of_model(&["tce"]).is_none())?;
        let [first, second] =
            ["tc1", "tc2"].map(|name| own.settings.get(name).or(of_model(&[name])).unwrap_or(0.0));
        let warmer = NOMINAL_CELSIUS - of_model(&["tnom"]).unwrap_or(NOMINAL_CELSIUS);
        let factor = 1.0 + first * warmer + second * warmer * warmer;
        let [ohms, first, second] =
            [ohms * factor, (first + 2.0 * second * warmer) / factor, second / factor].map(number_text);
        Some(format!("{ohms} tc={first},{second}"))
    }

    /// The level that a model has in LTspice or PSpice, by their manuals.
    fn level(model: &Model, dialect: Dialect) -> Option<u32> {
        match (model.kind.as_str(), model.get("level").unwrap_or(1.0) as u32) {
            ("nmos" | "pmos", level @ 1..=3) | ("npn" | "pnp" | "njf" | "pjf" | "d", level @ 1) => {
                Some(level)
            }
            ("nmos" | "pmos", 8 | 49) => Some(if dialect == Dialect::Pspice { 7 } else { 8 }),
            ("nmos" | "pmos", 14 | 54) => Some(if dialect == Dialect::Pspice { 8 } else { 14 }),
            _ => None,
        }
    }

    /// A device's card in LTspice or PSpice, or why it has none.
    fn portable(&self, device: &Device, dialect: Dialect) -> Result<String, String> {
        let refusal = |what: &str| format!("{} has {what}, which {dialect} does not", device.name);
        let Part::Modelled(own) = &device.part else {
            let card = self.flat.card(device);
            let is_plain = !matches!(device.part, Part::Formula(_))
                && "rclkviefgh".contains(device.letter())
                && !card.contains('=')
                && !card.to_lowercase().contains("table");
            return if is_plain { Ok(card) } else { Err(refusal("a form of ngspice's own")) };
        };
        let start = format!(
            "{} {}",
            device.name,
            device.nets.iter().map(|&net| self.flat.name(net)).collect::<Vec<_>>().join(" ")
        );
        if device.letter() == 'r' {
            return self
                .resistor(own)
                .map(|value| format!("{start} {value}"))
                .ok_or_else(|| refusal("a resistor's model"));
        }
        let model = own
            .model
            .map(|id| self.flat.model(id))
            .filter(|model| Self::level(model, dialect).is_some())
            .ok_or_else(|| refusal("a kind of model"))?;
        let mut settings = own.settings.clone();
        settings.0.retain(|(name, value)| !IDLE_SETTINGS.contains(&(&**name, *value)));
        let area = (device.letter() != 'm')
            .then(|| settings.remove("area").or(own.flags.parse().ok()).unwrap_or(1.0) * own.copies);
        if let Some(other) =
            settings.0.iter().find(|setting| area.is_some() || !COMMON_SETTINGS.contains(&&*setting.0))
        {
            return Err(refusal(&format!("the setting `{}`", other.0)));
        }
        let sizes = settings.0.iter().map(|(name, value)| {
            format!(" {name}={}", number_text(value * self.flat.scale.powi(self.dimension(device, name))))
        });
        let rest = area.map_or_else(
            || format!("{} m={}", sizes.collect::<String>(), number_text(own.copies)),
            |area| format!(" {}", number_text(area)),
        );
        Ok(format!("{start} {}{rest}", model.name))
    }

    /// The subcircuit for LTspice or PSpice, or why there is none.
    pub fn other(&self, dialect: Dialect) -> Result<String, String> {
        let flat = &self.flat;
        if let Some(name) =
            flat.frozen.keys().chain(self.globals.iter().filter(|_| dialect == Dialect::Pspice)).next()
        {
            return Err(format!("{dialect} could not be told that `{name}` is fixed or global"));
        } else if !flat.additions.is_empty() {
            return Err(format!("{dialect} has none of XSPICE's event-driven gates"));
        }
        // Whole names have dots, and a layout's have brackets.
        let is_plain = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let names = flat
            .nets
            .iter()
            .chain(flat.devices.iter().map(|device| &device.name))
            .enumerate()
            .filter(|found| !is_plain(found.1));
        let names: HashMap<&str, _> = names
            .map(|(at, name)| {
                (&**name, format!("{}_{at}", name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")))
            })
            .collect();
        let renamed = |card: String| {
            card.split(' ')
                .map(|word| names.get(word).map_or(word, String::as_str))
                .collect::<Vec<_>>()
                .join(" ")
                + "\n"
        };
        let devices = flat
            .devices
            .iter()
            .map(|device| self.portable(device, dialect).map(renamed))
            .collect::<Result<String, _>>()?;
        let model_card = |id| {
            let model = flat.model(id);
            let level = Self::level(model, dialect)
                .filter(|_| model.kind.ends_with("mos"))
                .map(|level| format!("level={level}"));
            let text = edited(&format!(".model {} {}\n", model.name, model.text), |name, _| {
                (name == "level").then(|| level.clone().unwrap_or_default())
            });
            text.replace(" = ", "=") + "\n"
        };
        let models: String = Flat::models_of(flat.devices.iter().filter(|device| device.letter() != 'r'))
            .into_iter()
            .map(model_card)
            .collect();
        let opening: String = self.opening("").lines().map(|line| renamed(line.to_owned())).collect();
        Ok(dialect.fold(&format!("{opening}{devices}{models}.ends {}\n", self.name)))
    }
}
