//! A law's numbers as a struct with named fields, and as the list that a fit moves.

/// Declares the struct. Each field is generic, and may come with its first guess as a `Parameter`.
macro_rules! coefficients {
    ($(#[$about:meta])* $name:ident { $($(#[$meaning:meta])* $field:ident = $guess:expr,)* }) => {
        coefficients! { $(#[$about])* $name { $($(#[$meaning])* $field,)* } }

        impl $name<crate::solve::parameter::Parameter> {
            pub fn guess() -> Self {
                Self { $($field: $guess,)* }
            }
        }
    };
    ($(#[$about:meta])* $name:ident { $($(#[$meaning:meta])* $field:ident,)* }) => {
        $(#[$about])*
        #[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
        pub struct $name<T = f64> {
            $($(#[$meaning])* pub $field: T,)*
        }

        impl<T: Copy> $name<T> {
            pub const NAMES: &'static [&'static str] = &[$(stringify!($field)),*];

            /// From the first of these values, in the order of the fields.
            pub fn of<U: Copy + Into<T>>(values: &[U]) -> Self {
                let mut values = values.iter();
                Self { $($field: (*values.next().expect("each field has a value")).into(),)* }
            }

            pub fn list(&self) -> Vec<T> {
                vec![$(self.$field),*]
            }
        }
    };
}

pub(super) use coefficients;
