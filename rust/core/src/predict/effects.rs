//! Normal draws of the unit effects from their sparse precision: with Q = LL', L⁻ᵀz has variance Q⁻¹.

use std::sync::Arc;

use mmmc_linalg::{Analysis, Factor, Pattern};

use crate::error::{Result, invalid, require};
use crate::spec::{check, predict as spec};
use crate::team::Team;

const DRAWS_AT_ONCE: usize = 64;

fn pattern(starts: Vec<u32>, rows: Vec<u32>) -> Result<Pattern> {
    let pattern = Pattern { starts: starts.into_iter().map(|at| at as usize).collect(), rows };
    let ends = (pattern.starts.first(), pattern.starts.last());
    let sound = |column: usize| {
        let rows = &pattern.rows[pattern.column(column)];
        rows[0] as usize == column
            && rows.is_sorted_by(|a, b| a < b)
            && (rows[rows.len() - 1] as usize) < pattern.size()
    };
    require!(
        ends == (Some(&0), Some(&pattern.entries()))
            && pattern.starts.is_sorted_by(|a, b| a < b)
            && (0..pattern.size()).all(sound),
        "`starts` and `rows` are not a lower triangle"
    );
    Ok(pattern)
}

/// Turns `noise`, effects × draws, into such draws. It is empty if the factor would cost too much.
pub fn effects(settings: spec::Normal, team: &Team) -> Result<Vec<f32>> {
    let pattern = pattern(settings.precision.starts, settings.precision.rows)?;
    let precision = check::reals("values", settings.precision.values, pattern.entries())?;
    let (mut noise, size) = (settings.noise, pattern.size());
    require!(size > 0 && noise.len().is_multiple_of(size), "`noise` has the wrong length");
    let Ok(analysis) = Analysis::within(&pattern, settings.max_bytes, settings.max_flops) else {
        return Ok(Vec::new());
    };
    let (mut factor, draws) = (Factor::new(Arc::new(analysis)), noise.len() / size);
    factor.update(&precision).map_err(|_| invalid!("the unit effects' precision is singular"))?;
    let (mut white, mut solved) = (Vec::new(), Vec::new());
    for first in (0..draws).step_by(DRAWS_AT_ONCE) {
        team.check()?;
        let width = DRAWS_AT_ONCE.min(draws - first);
        white.clear();
        for row in noise.chunks_exact(draws) {
            white.extend(row[first..first + width].iter().map(|&z| f64::from(z)));
        }
        solved.resize(white.len(), 0.0);
        factor.backward(&white, width, &mut solved);
        for (row, solved) in noise.chunks_exact_mut(draws).zip(solved.chunks_exact(width)) {
            row[first..].iter_mut().zip(solved).for_each(|(out, &value)| *out = value as f32);
        }
    }
    Ok(noise)
}
