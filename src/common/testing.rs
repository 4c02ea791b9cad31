//! What the unit tests of several stages share.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

/// A temporary folder that holds these (name, text) files.
pub fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

/// The same cases on every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// `original` with a few bytes changed, pieces dropped or doubled, and perhaps its end cut off.
pub fn mutated(original: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), proptest::sample::select(b"\n\t ,;.:=()[]{}'\"\\$*+-e09#".to_vec())];
    let edits = proptest::collection::vec((any::<Index>(), 0..4u8, byte, 1..40usize), 0..6);
    (edits, proptest::option::weighted(0.3, any::<Index>())).prop_map(move |(edits, cut)| {
        let mut bytes = original.clone();
        for (at, kind, byte, length) in edits {
            let at = at.index(bytes.len() + 1);
            let piece = at..bytes.len().min(at + if kind == 0 { 1 } else { length });
            let replacement = match kind {
                0 => vec![byte],
                1 => Vec::new(),
                2 => bytes[piece.clone()].repeat(2),
                _ => [&[byte], &bytes[piece.clone()]].concat(),
            };
            bytes.splice(piece, replacement);
        }
        bytes.truncate(cut.map_or(bytes.len(), |cut| cut.index(bytes.len() + 1)));
        bytes
    })
}
