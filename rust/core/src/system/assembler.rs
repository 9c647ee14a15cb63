//! Forms the cross-products A'WA from the rows.

use mmmc_linalg::{Pattern, dense};

use super::{Gram, Layout};
use crate::covariance::Covariance;
use crate::design::{Design, Term};
use crate::error::{Result, require};
use crate::math::add_scaled;
use crate::team::Team;

const CHUNK_ROWS: usize = 256;

/// A log-likelihood that is quadratic in η: score'(η − centre) − ½ (η − centre)'W(η − centre).
#[derive(Clone, Copy)]
pub struct Quadratic<'a> {
    /// W on the assembler's coupling, or its diagonal; `None` for the identity.
    pub weights: Option<&'a [f64]>,
    pub centre: &'a [f64],
    /// `None` for zero, as when the centre is a Gaussian response.
    pub score: Option<&'a [f64]>,
}

/// Items in lists, stored end to end.
struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    /// Groups the (list, item) pairs that `pairs` gives, keeping their order.
    fn new<I: Iterator<Item = (usize, usize)>>(lists: usize, pairs: impl Fn() -> I) -> Self {
        let mut starts = vec![0u32; lists + 2];
        pairs().for_each(|(list, _)| starts[list + 2] += 1);
        (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut items = vec![0; starts[lists + 1] as usize];
        pairs().for_each(|(list, item)| {
            items[starts[list + 1] as usize] = item as u32;
            starts[list + 1] += 1;
        });
        Self { starts, items }
    }

    #[inline]
    fn of(&self, list: usize) -> impl Iterator<Item = usize> {
        let items = &self.items[self.starts[list] as usize..self.starts[list + 1] as usize];
        items.iter().map(|&item| item as usize)
    }
}

/// A term read by unit.
struct Transposed {
    entries: Lists,
    /// The row of each entry; empty when they are the same.
    rows: Vec<u32>,
}

impl Transposed {
    fn new(term: &Term, rows: usize) -> Self {
        let pairs =
            || term.members().iter().enumerate().map(|(entry, &unit)| (unit as usize, entry));
        let listed = 0..if term.is_single() { 0 } else { rows };
        let rows = listed.flat_map(|row| term.entries(row).map(move |_| row as u32)).collect();
        Self { entries: Lists::new(term.units, pairs), rows }
    }

    /// A unit's (entry, row) pairs.
    #[inline]
    fn of(&self, unit: usize) -> impl Iterator<Item = (usize, usize)> {
        let row = |entry: usize| self.rows.get(entry).map_or(entry, |&row| row as usize);
        self.entries.of(unit).map(move |entry| (entry, row(entry)))
    }
}

/// Both triangles of W: for each row, the rows linked to it and the places of those weights.
struct Links {
    rows: Lists,
    places: Lists,
}

impl Links {
    fn new(pattern: &Pattern) -> Self {
        let both = || {
            let lower = (0..pattern.size()).flat_map(|j| pattern.column(j).map(move |at| (j, at)));
            lower.flat_map(|(j, at)| {
                let i = pattern.rows[at] as usize;
                [(j, i, at), (i, j, at)].into_iter().take(if i == j { 1 } else { 2 })
            })
        };
        Self {
            rows: Lists::new(pattern.size(), || both().map(|(row, other, _)| (row, other))),
            places: Lists::new(pattern.size(), || both().map(|(row, _, at)| (row, at))),
        }
    }
}

pub struct Assembler<'a> {
    design: &'a Design,
    transposed: Vec<Transposed>,
    links: Option<Links>,
}

impl<'a> Assembler<'a> {
    /// `coupling` is W's pattern; `None` if W is diagonal.
    pub fn new(design: &'a Design, coupling: Option<&Pattern>) -> Self {
        let transposed =
            design.terms.iter().map(|term| Transposed::new(term, design.rows)).collect();
        let coupling = coupling.filter(|pattern| pattern.entries() > pattern.size());
        Self { design, transposed, links: coupling.map(Links::new) }
    }

    /// Calls `visit(other row, place of its weight)` along one row of W.
    #[inline]
    fn each_link(&self, row: usize, mut visit: impl FnMut(usize, usize)) {
        match &self.links {
            None => visit(row, row),
            Some(links) => {
                links.rows.of(row).zip(links.places.of(row)).for_each(|(i, at)| visit(i, at))
            }
        }
    }

    /// Finds the pattern, refusing one of more than `max_bytes` with its values.
    pub fn layout(
        &self,
        covariances: &[Covariance],
        max_bytes: usize,
        team: &Team,
    ) -> Result<Layout> {
        let terms = &self.design.terms;
        let mut pattern = Pattern { starts: vec![0], rows: Vec::new() };
        let mut seen_by = vec![usize::MAX; self.design.effects()];
        let mut found: Vec<u32> = Vec::new();
        for (at, term) in terms.iter().enumerate() {
            let alone = at + 1 == terms.len() && term.is_single() && self.links.is_none();
            for unit in 0..term.units {
                team.check()?;
                let own = term.first + unit * term.width;
                let mut note = |first: usize, width: usize| {
                    if first >= own && std::mem::replace(&mut seen_by[first], own) != own {
                        found.extend(first as u32..(first + width) as u32);
                    }
                };
                note(own, term.width);
                if let Some(among) = covariances[at].pattern() {
                    let neighbours = among.rows[among.column(unit)].iter();
                    neighbours.for_each(|&other| {
                        note(term.first + other as usize * term.width, term.width)
                    });
                }
                for (_, row) in self.transposed[at].of(unit).take_while(|_| !alone) {
                    self.each_link(row, |other, _| {
                        for later in &terms[at..] {
                            for entry in later.entries(other) {
                                note(later.first + later.member(entry) * later.width, later.width);
                            }
                        }
                    });
                }
                found.sort_unstable();
                for column in 0..term.width {
                    pattern.rows.extend_from_slice(&found[column..]);
                    pattern.starts.push(pattern.rows.len());
                }
                found.clear();
                require!(
                    pattern.rows.len() * 12 <= max_bytes,
                    "so many pairs of units share a row that listing them would take over {:.1} GB; \
                     use fewer members in a row, or a machine with more memory",
                    max_bytes as f64 / 1e9
                );
            }
        }
        Ok(Layout::new(pattern, terms, covariances))
    }

    /// Fills `gram` about its own origin.
    pub fn assemble(
        &self,
        layout: &Layout,
        quadratic: Quadratic,
        gram: &mut Gram,
        team: &Team,
    ) -> Result<()> {
        self.dense_part(&self.design.terms, quadratic, gram, team)?;
        self.sparse_part(&layout.pattern, quadratic.weights, &mut gram.random, team)
    }

    /// The least-squares coefficients of `response` on X alone.
    pub fn least_squares(&self, response: &[f64], team: &Team) -> Result<Vec<f64>> {
        let p = self.design.fixed.len();
        let mut gram = Gram { origin: vec![0.0; p], ..Gram::default() };
        self.dense_part(
            &[],
            Quadratic { weights: None, centre: response, score: None },
            &mut gram,
            team,
        )?;
        let rows = gram.fixed.chunks_exact(p + 1).take(p);
        let mut root: Vec<f64> = rows.flat_map(|row| &row[..p]).copied().collect();
        let mut beta = gram.fixed[p * (p + 1)..][..p].to_vec();
        if dense::cholesky(&mut root, p).is_err() {
            return Ok(gram.origin);
        }
        dense::solve_lower(&root, p, &mut beta);
        dense::solve_upper(&root, p, &mut beta);
        Ok(beta)
    }

    /// Forms the Gram's products with X and r, for some leading `terms`.
    pub fn dense_part(
        &self,
        terms: &[Term],
        quadratic: Quadratic,
        gram: &mut Gram,
        team: &Team,
    ) -> Result<()> {
        let (design, width) = (self.design, gram.width());
        let p = width - 1;
        gram.cross.clear();
        gram.cross.resize(terms.last().map_or(0, |term| term.effects().end) * width, 0.0);
        gram.fixed = vec![0.0; width * width];
        // Coupled rows need each other's values, so then all rows form one chunk.
        let coupled = self.links.is_some() && quadratic.weights.is_some();
        let step = if coupled { design.rows } else { CHUNK_ROWS.min(design.rows) };
        let (mut plain, mut weighted) = (vec![0.0; step * width], vec![0.0; step * width]);
        let mut product = vec![0.0; width * width];
        for first in (0..design.rows).step_by(step) {
            team.check()?;
            let count = step.min(design.rows - first);
            let (plain, weighted) = (&mut plain[..count * width], &mut weighted[..count * width]);
            for (row, out) in (first..).zip(plain.chunks_exact_mut(width)) {
                out[p] = quadratic.centre[row]
                    - design.offset.as_ref().map_or(0.0, |offset| offset[row]);
            }
            for (at, (column, origin)) in design.fixed.iter().zip(&gram.origin).enumerate() {
                for (row, out) in (first..).zip(plain.chunks_exact_mut(width)) {
                    out[at] = column.at(row);
                    out[p] -= out[at] * origin;
                }
            }
            weighted.copy_from_slice(plain);
            for (row, out) in (first..).zip(weighted.chunks_exact_mut(width)) {
                match quadratic.weights {
                    Some(weights) if coupled => {
                        out.fill(0.0);
                        self.each_link(row, |i, at| {
                            add_scaled(out, weights[at], &plain[i * width..][..width])
                        });
                    }
                    Some(weights) => out.iter_mut().for_each(|value| *value *= weights[row]),
                    None => {}
                }
                out[p] += quadratic.score.map_or(0.0, |score| score[row]);
            }
            for term in terms {
                for (row, values) in (first..).zip(weighted.chunks_exact(width)) {
                    term.each_in_row(row, |effect, value| {
                        add_scaled(&mut gram.cross[effect * width..][..width], value, values);
                    });
                }
            }
            dense::cross(plain, weighted, count, width, width, &mut product);
            add_scaled(&mut gram.fixed, 1.0, &product);
        }
        (0..p).for_each(|a| gram.fixed[p * width + a] = gram.fixed[a * width + p]);
        Ok(())
    }

    /// Writes Z'WZ alone.
    pub fn sparse_part(
        &self,
        pattern: &Pattern,
        weights: Option<&[f64]>,
        out: &mut Vec<f64>,
        team: &Team,
    ) -> Result<()> {
        let terms = &self.design.terms;
        out.clear();
        out.resize(pattern.entries(), 0.0);
        let mut sums = vec![0.0; self.design.effects()];
        for (at, term) in terms.iter().enumerate() {
            for (unit, column) in (0..term.units).flat_map(|j| (0..term.width).map(move |a| (j, a)))
            {
                team.check()?;
                let own = term.first + unit * term.width + column;
                let mut diagonal = 0.0;
                for (entry, row) in self.transposed[at].of(unit) {
                    let value = term.value(entry, column);
                    self.each_link(row, |other, place| {
                        let weight = value * weights.map_or(1.0, |weights| weights[place]);
                        for later in &terms[at..] {
                            later.each_in_row(other, |effect, value| match effect.cmp(&own) {
                                std::cmp::Ordering::Greater => sums[effect] += weight * value,
                                std::cmp::Ordering::Equal => diagonal += weight * value,
                                std::cmp::Ordering::Less => {}
                            });
                        }
                    });
                }
                sums[own] = diagonal;
                for place in pattern.column(own) {
                    out[place] = std::mem::take(&mut sums[pattern.rows[place] as usize]);
                }
            }
        }
        Ok(())
    }
}
