//! A list with an entry for each output, which a file holds as the entry itself where there is just one.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub fn serialize<T: Serialize, S: Serializer>(list: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    if let [only] = list { only.serialize(serializer) } else { list.serialize(serializer) }
}

pub fn deserialize<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected an output's entry, or a list of them")]
    enum Saved<T> {
        One(T),
        Many(Vec<T>),
    }
    Ok(match Saved::deserialize(deserializer)? {
        Saved::One(only) => vec![only],
        Saved::Many(list) => list,
    })
}
