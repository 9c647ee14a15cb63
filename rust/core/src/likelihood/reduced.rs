//! The working vectors' products from the cross-products, where no parameter changes those.
//!
//! Each working vector is [Z X r]·v for some v, so the Gram gives every product of two.

use super::information::{Working, derivative};
use crate::math::{add_scaled, dot};
use crate::system::{Equations, EquationsAt};

/// The matrix of qᵢ'Wqⱼ, and [Z X]'Wqⱼ for each coordinate of `x`.
pub fn working_products(
    at: &EquationsAt,
    terms: &mut [Working],
    x: &[f64],
    mode: &[f64],
) -> Option<(Vec<f64>, Vec<Vec<f64>>)> {
    let Equations { model, gaussian, layout, gram, .. } = at.equations;
    let (n, width) = (model.design.effects(), gram.width());
    let mut combinations = Vec::new();
    for (index, (term, working)) in model.design.terms.iter().zip(terms).enumerate() {
        let own = &x[model.term_parameters(index)];
        for effects in working.vectors(&at.covariances[index], own, &mode[term.effects()])? {
            combinations.push(vec![0.0; n + width]);
            combinations.last_mut()?[term.effects()].copy_from_slice(&effects);
        }
    }
    let own = &x[model.family_start()..];
    if !own.is_empty() {
        let slope = derivative(own, 0, |x| {
            let mut sd = [0.0];
            gaussian.residual.within.root(x, &mut sd);
            Some(vec![sd[0] * sd[0]])
        })?;
        // The errors are r − Zu − X(β − origin).
        let mut errors: Vec<f64> = mode.iter().map(|value| -value).chain([1.0]).collect();
        add_scaled(&mut errors[n..n + width - 1], 1.0, &gram.origin);
        combinations.push(errors.iter().map(|value| value * slope[0] * at.scale()).collect());
    }
    let (mut matrix, mut pushed) = (Vec::new(), Vec::new());
    for combination in &combinations {
        let (effects, rest) = combination.split_at(n);
        let mut product = vec![0.0; n];
        layout.pattern.multiply(&gram.random, effects, &mut product);
        product.extend(gram.fixed.chunks_exact(width).map(|row| dot(row, rest)));
        for (effect, row) in gram.cross.chunks_exact(width).enumerate() {
            product[effect] += dot(row, rest);
            add_scaled(&mut product[n..], effects[effect], row);
        }
        product.iter_mut().for_each(|value| *value *= at.scale());
        matrix.extend(combinations.iter().map(|other| dot(other, &product)));
        product.pop();
        pushed.push(product);
    }
    Some((matrix, pushed))
}
