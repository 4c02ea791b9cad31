//! The one search for structure: a model grows by one move at a time, and the guesses at each move race.

use std::collections::HashMap;

use rayon::prelude::*;

/// A change of structure that a model could take.
pub struct Move<Change> {
    pub name: String,
    /// Once refused, it is tried again when the cost has changed by this factor. It may have been lost among greater
    /// errors, or new data may call for it.
    pub reopens_at: f64,
    pub change: Change,
}

/// For each move that did not pay, the model's cost at the time.
#[derive(Default)]
pub struct Refusals(HashMap<String, f64>);

/// A family of models, and what it asks of each addition.
pub trait Search {
    type Model;
    type Change;

    fn cost(model: &Self::Model) -> f64;

    /// The moves that a model lacks, in the order in which they are tried. None once it is good enough, or the budget is spent.
    fn moves(&self, model: &Self::Model, refusals: &Refusals) -> Vec<Move<Self::Change>>;

    /// The model after a move, if that pays.
    fn attempt(&mut self, model: &Self::Model, name: &str, change: Self::Change) -> Option<Self::Model>;
}

impl Refusals {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    fn allow<Change>(&self, tried: &Move<Change>, cost: f64) -> bool {
        self.0.get(&tried.name).is_none_or(|then| (cost / then).max(then / cost) > tried.reopens_at)
    }
}

/// Take each move that pays, until none is left to try.
pub fn grow<S: Search>(search: &mut S, mut model: S::Model, refusals: &mut Refusals) -> S::Model {
    loop {
        let cost = S::cost(&model);
        let open = search.moves(&model, refusals).into_iter().find(|found| refusals.allow(found, cost));
        let Some(Move { name, change, .. }) = open else { return model };
        match search.attempt(&model, &name, change) {
            Some(better) => {
                refusals.0.remove(&name);
                model = better;
            }
            None => _ = refusals.0.insert(name, cost),
        }
    }
}

/// One heat of a race: every guess is refined, and the `survivors` of least cost go on, the best first.
pub fn heat<Guess: Send, Model: Send>(
    guesses: Vec<Guess>,
    refined: impl Fn(Guess) -> Model + Send + Sync,
    cost: impl Fn(&Model) -> f64,
    survivors: usize,
) -> Vec<Model> {
    let mut models: Vec<_> = guesses.into_par_iter().with_max_len(1).map(refined).collect();
    models.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
    models.truncate(survivors);
    models
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each move takes its amount from the cost, and pays if that is a tenth of it.
    struct Amounts(Vec<f64>, Vec<String>);

    impl Search for Amounts {
        type Model = f64;
        type Change = f64;

        fn cost(model: &f64) -> f64 {
            *model
        }

        fn moves(&self, _: &f64, _: &Refusals) -> Vec<Move<f64>> {
            self.0.iter().map(|&change| Move { name: change.to_string(), reopens_at: 2.0, change }).collect()
        }

        fn attempt(&mut self, cost: &f64, name: &str, amount: f64) -> Option<f64> {
            self.1.push(name.to_owned());
            (amount >= cost / 10.0).then(|| {
                self.0.retain(|&other| other != amount);
                cost - amount
            })
        }
    }

    #[test]
    fn a_refused_move_is_tried_again_only_once_the_cost_has_changed_enough() {
        let mut search = Amounts(vec![0.1, 5.0, 20.0, 60.0], Vec::new());
        assert_eq!(grow(&mut search, 100.0, &mut Refusals::default()), 15.0);
        assert_eq!(search.1, ["0.1", "5", "20", "60", "0.1", "5"]);
    }
}
