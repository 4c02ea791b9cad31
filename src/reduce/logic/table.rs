//! What a stage does for each combination of its inputs, with its transistors taken as switches.

/// A path wins a fight with one of this many times its resistance, as in a level shifter or against a keeper.
const STRONGER: u64 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Terminal {
    /// The high rail, or the low one.
    Rail(bool),
    /// On a gate, an input; on a channel, a node.
    Signal(usize),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Switch {
    pub is_n: bool,
    pub gate: Terminal,
    pub ends: [Terminal; 2],
    pub ohms: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Drive {
    /// To a rail, through these ohms; perhaps against a weaker path to the other.
    To { is_high: bool, ohms: u64, is_opposed: bool },
    /// No path of the right type leads to a rail, so the node keeps its charge.
    Floating,
    /// Paths of like strength lead to both.
    Contended,
}

impl Drive {
    pub fn level(self) -> Option<bool> {
        if let Self::To { is_high, .. } = self { Some(is_high) } else { None }
    }
}

/// A combination of inputs is a number, with the first input as its lowest bit.
pub struct Table {
    pub switches: Vec<Switch>,
    pub inputs: usize,
    /// By node, and then by combination.
    drives: Vec<Vec<Drive>>,
}

/// The least resistance from each node to a rail. Only a p-channel device passes the high one in full, and only an
/// n-channel device the low one. A path leads on only from the nodes that `is_open` names.
fn paths(switches: &[Switch], combination: usize, is_open: &[bool], is_high: bool) -> Vec<Option<u64>> {
    let is_on = |switch: &&Switch| {
        let gate = match switch.gate {
            Terminal::Rail(level) => level,
            Terminal::Signal(input) => combination >> input & 1 == 1,
        };
        switch.is_n != is_high && gate == switch.is_n
    };
    let (on, mut ohms, mut has_changed): (Vec<_>, Vec<Option<u64>>, _) =
        (switches.iter().filter(is_on).collect(), vec![None; is_open.len()], true);
    while std::mem::take(&mut has_changed) {
        for (switch, [from, to]) in
            on.iter().flat_map(|own| [(own, own.ends), (own, [own.ends[1], own.ends[0]])])
        {
            let before = match from {
                Terminal::Rail(level) => (level == is_high).then_some(0),
                Terminal::Signal(node) => ohms[node].filter(|_| is_open[node]),
            };
            if let (Some(sum), Terminal::Signal(node)) = (before.map(|before| before + switch.ohms), to)
                && ohms[node].is_none_or(|known| sum < known)
            {
                (ohms[node], has_changed) = (Some(sum), true);
            }
        }
    }
    ohms
}

/// What a node does between its least resistances to the low rail and to the high one.
fn outcome(low: Option<u64>, high: Option<u64>) -> Drive {
    match (low, high) {
        (None, None) => Drive::Floating,
        (Some(ohms), other) if other.is_none_or(|other| other >= STRONGER * ohms) => {
            Drive::To { is_high: false, ohms, is_opposed: other.is_some() }
        }
        (other, Some(ohms)) if other.is_none_or(|other| other >= STRONGER * ohms) => {
            Drive::To { is_high: true, ohms, is_opposed: other.is_some() }
        }
        _ => Drive::Contended,
    }
}

/// Each node's drive at one combination. A rail reaches no node through another node at which it does not win. Such a
/// path opens for a moment while a latch's two clocks overlap.
fn drives_at(switches: &[Switch], combination: usize, nodes: usize) -> Vec<Drive> {
    let [low, high] = [false, true].map(|is_high| paths(switches, combination, &vec![true; nodes], is_high));
    let mut drives: Vec<_> = low.into_iter().zip(high).map(|(low, high)| outcome(low, high)).collect();
    for is_high in [false, true] {
        let wins: Vec<_> = drives.iter().map(|drive| drive.level() == Some(is_high)).collect();
        let unblocked = paths(switches, combination, &wins, is_high);
        (0..nodes)
            .filter(|&node| wins[node] && unblocked[node].is_none())
            .for_each(|node| drives[node] = Drive::Contended);
    }
    drives
}

impl Table {
    pub fn of(switches: &[Switch], inputs: usize, nodes: usize) -> Self {
        let mut drives = vec![Vec::new(); nodes];
        for combination in 0..1 << inputs {
            drives
                .iter_mut()
                .zip(drives_at(switches, combination, nodes))
                .for_each(|(own, drive)| own.push(drive));
        }
        Self { switches: switches.to_vec(), inputs, drives }
    }

    pub fn drive(&self, node: usize, combination: usize) -> Drive {
        self.drives[node][combination]
    }

    pub fn is_inverter(&self, node: usize) -> bool {
        self.drives[node].iter().map(|drive| drive.level()).eq([Some(true), Some(false)])
    }

    pub fn reaches_both_rails(&self, node: usize) -> bool {
        [false, true]
            .into_iter()
            .all(|level| self.drives[node].iter().any(|drive| drive.level() == Some(level)))
    }

    /// The inputs that a node's level depends on.
    pub fn support(&self, node: usize) -> Vec<usize> {
        let own = &self.drives[node];
        (0..self.inputs)
            .filter(|input| {
                (0..own.len())
                    .any(|combination| own[combination].level() != own[combination ^ 1 << input].level())
            })
            .collect()
    }
}

/// Inputs that are one signal or its inverse: the bits of all of them, and those of the inverted ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Group {
    pub members: usize,
    pub inverted: usize,
}

/// The combinations that can last, given which inputs follow from which.
pub fn steady_combinations(groups: &[Group]) -> impl Iterator<Item = usize> {
    (0..1usize << groups.len()).map(move |levels| {
        groups
            .iter()
            .enumerate()
            .map(
                |(at, group)| {
                    if levels >> at & 1 == 1 { group.members ^ group.inverted } else { group.inverted }
                },
            )
            .sum()
    })
}
