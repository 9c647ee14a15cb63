//! The correlation exp(α·distance) along one coordinate, whose inverse is tridiagonal.
//!
//! Each unit depends only on the one before it. A link with correlation ρ adds w = ρ²/(1 − ρ²) to
//! both its units' diagonal entries, and has the entry −ρ/(1 − ρ²) between them.

use mmmc_linalg::Pattern;

use super::Structure;
use super::linear::Linear;
use super::rows::distinct;
use super::structure::pattern_of;
use crate::error::{Result, require};
use crate::math::dot;
use crate::parameters::{Parameters, Parts};
use crate::spec::{self, check};

pub struct Markov {
    /// log ρ for each class of links.
    linear: Linear,
    /// The number of links in each class.
    sizes: Vec<f64>,
    /// The class of the median link.
    typical: usize,
    links: Vec<Link>,
    pattern: Pattern,
}

struct Link {
    class: usize,
    /// Places in the pattern: the two units' own entries, and the one between them.
    own: [usize; 2],
    between: usize,
}

impl Markov {
    pub fn new(spec: spec::Markov, units: usize) -> Result<Self> {
        let linear = Linear::new(spec.linear)?;
        let earlier = check::indices("earlier", spec.earlier, units)?;
        let later = check::indices("later", spec.later, units)?;
        let classes = check::indices("classes", spec.classes, linear.classes())?;
        let matched = earlier.len() == classes.len() && later.len() == classes.len();
        require!(matched, "`earlier`, `later` and `classes` need an entry for each link");
        for ends in [&earlier, &later] {
            require!(distinct(ends, units), "a unit can follow one unit, and precede one");
        }
        let ends = || earlier.iter().copied().zip(later.iter().copied());
        let (pattern, places) = pattern_of(units, ends())?;
        let mut sizes = vec![0.0; linear.classes()];
        classes.iter().for_each(|&class| sizes[class as usize] += 1.0);
        require!(!classes.is_empty(), "a series needs a link");
        let (logs, mut sorted) = (linear.values(&linear.start()), classes.clone());
        let by_log = |a: &u32, b: &u32| logs[*a as usize].total_cmp(&logs[*b as usize]);
        let typical = *sorted.select_nth_unstable_by(classes.len() / 2, by_log).1 as usize;
        let link = |(((i, j), between), class): (((u32, u32), usize), u32)| Link {
            class: class as usize,
            own: [i, j].map(|unit| pattern.starts[unit as usize]),
            between,
        };
        let links = ends().zip(places).zip(classes).map(link).collect();
        Ok(Self { linear, sizes, typical, links, pattern })
    }
}

impl Parts for Markov {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        [&self.linear as &dyn Parameters].into_iter()
    }
}

impl Structure for Markov {
    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn precision(&self, x: &[f64], values: &mut [f64]) -> Option<f64> {
        let mut logs = self.linear.values(x);
        logs.iter().all(|&log| log < -1e-14).then_some(())?;
        let entries = |log: &mut f64| {
            let (rho, rest) = (log.exp(), -(2.0 * *log).exp_m1());
            *log = rest.ln();
            (rho * rho / rest, -rho / rest)
        };
        let entries: Vec<(f64, f64)> = logs.iter_mut().map(entries).collect();
        values.fill(1.0);
        for link in &self.links {
            let (own, between) = entries[link.class];
            link.own.iter().for_each(|&at| values[at] += own);
            values[link.between] = between;
        }
        Some(-dot(&logs, &self.sizes))
    }

    fn pull_back(
        &self,
        x: &[f64],
        values: &[f64],
        copies: f64,
        scatter: &[f64],
        gradient: &mut [f64],
    ) {
        let mut slopes = vec![0.0; self.sizes.len()];
        for &Link { class, own: [i, j], between } in &self.links {
            // With b the entry between, b² = w(1 + w). By log ρ, w′ = 2b² and b′ = b(1 + 2w).
            let b = values[between];
            let w = 2.0 * b * b / (1.0 + (1.0 + 4.0 * b * b).sqrt());
            slopes[class] += copies * w
                - b * b * (scatter[i] + scatter[j])
                - b * (1.0 + 2.0 * w) * scatter[between];
        }
        self.linear.pull_back(x, &slopes, gradient);
    }

    fn alike(&self) -> Vec<u128> {
        let mut keys = vec![0; self.pattern.entries()];
        for link in &self.links {
            let class = link.class as u128 + 1;
            keys[link.between] = class;
            link.own
                .iter()
                .for_each(|&at| keys[at] = keys[at].min(class) << 32 | keys[at].max(class));
        }
        keys
    }

    fn inflation(&self, x: &[f64], weight: f64, gradient: &mut [f64]) -> f64 {
        let twice = 2.0 * self.linear.value(x, self.typical);
        self.linear.pull_back_one(x, self.typical, 2.0 * weight / (-twice).exp_m1(), gradient);
        -(-twice.exp_m1()).ln()
    }

    fn cost(&self) -> f64 {
        40.0 * self.sizes.len() as f64 + 8.0 * self.links.len() as f64
    }
}
