//! Numerical building blocks, with the SIMD instruction set chosen at run time.

mod blocks;
mod climb;
pub mod elementary;
pub mod normal;
pub mod quantile;
pub mod random;
mod vector;

pub use blocks::block_pattern;
pub use climb::{Peak, climb};
pub use vector::{add_scaled, dot, invert_lower, sum, sum_of_logs};

/// Compiles a block once for each instruction set and runs the best that this CPU has.
///
/// The block's loops are plain branch-free Rust, which the compiler vectorises. Whatever they call
/// must be `#[inline(always)]`. They use no fused multiply-add, so every CPU gives the same bits.
macro_rules! vectorised {
    ($body:block) => {
        mmmc_linalg::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}

pub(crate) use vectorised;
