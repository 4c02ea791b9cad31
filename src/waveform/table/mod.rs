//! Tables of numbers in text, from any simulator or instrument, read by general rules.
//!
//! [`layout`] finds how cells are parted and where the numbers stand; [`blocks`] reads each run of
//! rows with the text above it; [`header`] makes sense of that text; and [`assemble`] gives each
//! block an axis and turns the blocks into plots.

mod assemble;
mod blocks;
mod cell;
mod foreign;
mod header;
mod layout;
mod unit;

pub use cell::{Decimal, Suffixes};
pub use unit::split_unit;

use super::lines::Lines;
use super::{Options, Waveforms};
use crate::common::error::Result;

pub fn read(lines: Lines, head: &[u8], options: &Options, found: &mut Waveforms) -> Result<()> {
    found.format = "table";
    let layout = layout::detect(&found.path, head, options)?;
    let blocks = blocks::read(lines, &layout, options, found)?;
    assemble::plots(blocks, options, found)
}
