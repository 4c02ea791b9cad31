//! How many states a run has room for. A count that is known when compiling lets the loops be unrolled.

use std::ops::IndexMut;

pub trait Size: Copy {
    /// One value for each state.
    type Each<T: Clone>: Clone + IndexMut<usize, Output = T> + AsRef<[T]> + AsMut<[T]>;

    fn count(self) -> usize;

    fn each<T: Clone>(self, value: impl FnMut(usize) -> T) -> Self::Each<T>;

    #[inline(always)]
    fn zeros(self) -> States<Self> {
        self.each(|_| 0.0)
    }
}

pub type States<S> = <S as Size>::Each<f64>;
/// By rows.
pub type Matrix<S> = <S as Size>::Each<States<S>>;

#[derive(Debug, Clone, Copy)]
pub struct Fixed<const N: usize>;

impl<const N: usize> Size for Fixed<N> {
    type Each<T: Clone> = [T; N];

    #[inline(always)]
    fn count(self) -> usize {
        N
    }

    #[inline(always)]
    fn each<T: Clone>(self, value: impl FnMut(usize) -> T) -> [T; N] {
        std::array::from_fn(value)
    }
}

impl Size for usize {
    type Each<T: Clone> = Vec<T>;

    fn count(self) -> usize {
        self
    }

    fn each<T: Clone>(self, value: impl FnMut(usize) -> T) -> Vec<T> {
        (0..self).map(value).collect()
    }
}
