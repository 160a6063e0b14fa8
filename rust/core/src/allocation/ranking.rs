//! The bilateral exchanges on one branch, without visiting every pair.
//!
//! Source g and sink d use it by |H_g - H_d| P_g P_d. With all in order of their shift factors H,
//! running sums of P and H P give each one's total: the sum over d of |H - H_d| P_d is that of
//! (H_d - H) P_d over all, less twice that over those below. For sinks that follow one profile
//! these sums are multiples of it, and so are worked out once for all hours.

use pulp::Simd;

use super::IDLE_MW;
use super::profiles::Profile;
use crate::linalg::packed::Packed;

/// What each column of MW is.
pub(super) struct Roles {
    pub sources: Vec<usize>,
    /// Those that are in none of the `profiles`.
    pub sinks: Vec<usize>,
    pub profiles: Vec<Profile>,
    /// From here on, the columns are those of link ends.
    pub first_end: usize,
    pub source_share: f64,
}

struct Ranked<S: Simd> {
    factor: f64,
    column: usize,
    /// So far, in a few parts.
    charge: S::f64s,
}

/// The sinks of one profile, whose unit is the MW of the column `unit`.
struct Followers<S: Simd> {
    unit: usize,
    /// `(factor, multiple, column)`, and the sum of the multiples.
    members: Vec<(f64, f64, usize)>,
    multiples: f64,
    /// By source: the sum of |H_g - H_d| times the multiple, and that of P_g, the unit and the rate.
    with_sources: Vec<(f64, S::f64s)>,
}

/// Those in a branch's island, in order of their factors.
pub(super) struct Ranking<'a, S: Simd> {
    simd: S,
    roles: &'a Roles,
    sources: Vec<Ranked<S>>,
    sinks: Vec<Ranked<S>>,
    /// By source, how many sinks are below it. Last come all of them.
    cuts: Vec<usize>,
    followers: Vec<Followers<S>>,
}

impl<'a, S: Simd> Ranking<'a, S> {
    /// `factor` is by column, and `None` for one in another island.
    pub fn new(simd: S, roles: &'a Roles, factor: impl Fn(usize) -> Option<f64>) -> Self {
        let charge = simd.splat_f64s(0.0);
        let in_order = |members: &mut dyn Iterator<Item = (usize, f64)>| {
            let known = members.filter_map(|(column, size)| Some((factor(column)?, size, column)));
            let mut order: Vec<_> = known.collect();
            order.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
            order
        };
        let [sources, sinks]: [Vec<Ranked<S>>; 2] = [&roles.sources, &roles.sinks].map(|columns| {
            let order = in_order(&mut columns.iter().map(|&column| (column, 1.0)));
            order.into_iter().map(|(factor, _, column)| Ranked { factor, column, charge }).collect()
        });
        let below = |source: &Ranked<S>| sinks.partition_point(|sink| sink.factor < source.factor);
        let cuts = sources.iter().map(below).chain([sinks.len()]).collect();
        let follow = |profile: &Profile| {
            let members = in_order(&mut profile.iter().copied());
            let sizes = members.iter().map(|member| (member.0, member.1));
            let distances = distances(sources.iter().map(|source| source.factor), sizes);
            let with_sources = distances.map(|distance| (distance, charge)).collect();
            let multiples = members.iter().map(|member| member.1).sum();
            Followers { unit: profile[0].0, members, multiples, with_sources }
        };
        let followers = roles.profiles.iter().map(follow).collect();
        Self { simd, roles, sources, sinks, cuts, followers }
    }

    /// Adds to the charges what is `owed` in a batch of hours. The link ends' are left in `kept`,
    /// by column. `uses` is room for a number by source.
    ///
    /// Each loop keeps few enough sums for them to stay in registers.
    #[inline(always)]
    pub fn share_out(
        &mut self,
        mw: &[Packed<S>],
        owed: Packed<S>,
        uses: &mut [Packed<S>],
        kept: &mut [Packed<S>],
    ) {
        let (zero, Roles { first_end, source_share, .. }) =
            (Packed::splat(self.simd, 0.0), self.roles);
        let [mut sinks, mut sources] = [Sums { mw: zero, moment: zero }; 2];
        let (has_sinks, mut first) = (!self.sinks.is_empty(), 0);
        for (rank, &cut) in self.cuts.iter().enumerate().take_while(|_| has_sinks) {
            for sink in &self.sinks[first..cut] {
                sinks.add(sink.factor, mw[sink.column]);
            }
            if let Some(source) = self.sources.get(rank) {
                uses[rank] = sinks.excess(source.factor);
            }
            first = cut;
        }
        let (mut total, mut demand) = (zero, sinks.mw);
        for (rank, (source, used)) in self.sources.iter().zip(&mut *uses).enumerate() {
            let mut per_mw =
                if has_sinks { sinks.excess(source.factor).plus(-2.0, *used) } else { zero };
            for followers in &self.followers {
                per_mw = per_mw.plus(followers.with_sources[rank].0, mw[followers.unit]);
            }
            *used = per_mw * mw[source.column];
            total = total + *used;
        }
        for followers in &self.followers {
            demand = demand.plus(followers.multiples, mw[followers.unit]);
        }
        let (mut rate, least) = (owed, demand * IDLE_MW);
        for (lane, rate) in rate.lanes_mut().iter_mut().enumerate() {
            let total = total.lanes()[lane];
            *rate = if total > least.lanes()[lane] { *rate / total } else { 0.0 };
        }
        let (of_sources, of_sinks) = (rate * *source_share, rate * (1.0 - source_share));
        for (source, used) in self.sources.iter_mut().zip(&*uses) {
            source.pay(of_sources, *used, *first_end, kept);
        }
        for followers in &mut self.followers {
            let per_mw = of_sinks * mw[followers.unit];
            for (source, (_, paid)) in self.sources.iter().zip(&mut followers.with_sources) {
                per_mw.add_dot(mw[source.column], paid);
            }
        }
        if !has_sinks {
            return;
        }
        for source in &self.sources {
            sources.add(source.factor, mw[source.column]);
        }
        // From here on, the sources above less those below, times the sinks' rate.
        sources = Sums { mw: sources.mw * of_sinks, moment: sources.moment * of_sinks };
        let passed = of_sinks * -2.0;
        let mut first = 0;
        for (next, &cut) in self.cuts.iter().enumerate() {
            for sink in &mut self.sinks[first..cut] {
                sink.pay(sources.excess(sink.factor), mw[sink.column], *first_end, kept);
            }
            if let Some(source) = self.sources.get(next) {
                sources.add(source.factor, mw[source.column] * passed);
            }
            first = cut;
        }
    }

    /// Calls `found` with each column that is an agent's, and its charge over all the batches.
    pub fn for_each_agent(&self, mut found: impl FnMut(usize, f64)) {
        let sum = |parts| self.simd.reduce_sum_f64s(parts);
        (self.sources.iter().chain(&self.sinks))
            .filter(|own| own.column < self.roles.first_end)
            .for_each(|own| found(own.column, sum(own.charge)));
        for Followers { members, with_sources, .. } in &self.followers {
            let paid =
                self.sources.iter().zip(with_sources).map(|(own, with)| (own.factor, sum(with.1)));
            for (member, distance) in
                members.iter().zip(distances(members.iter().map(|own| own.0), paid))
            {
                found(member.2, member.1 * distance);
            }
        }
    }
}

/// For each of some factors, the sum of |H - factor| P over `(H, P)`. Both are in order.
fn distances(
    factors: impl Iterator<Item = f64>,
    others: impl Iterator<Item = (f64, f64)> + Clone,
) -> impl Iterator<Item = f64> {
    let add = |sums: (f64, f64), (factor, mw): (f64, f64)| (sums.0 + mw, sums.1 + factor * mw);
    let (mut net, mut others) = (others.clone().fold((0.0, 0.0), add), others.peekable());
    factors.map(move |factor| {
        while let Some((own, mw)) = others.next_if(|other| other.0 < factor) {
            net = add(net, (own, -2.0 * mw));
        }
        net.1 - factor * net.0
    })
}

/// The sums of P and of H P over some of one side.
#[derive(Clone, Copy)]
struct Sums<S: Simd> {
    mw: Packed<S>,
    moment: Packed<S>,
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    fn add(&mut self, factor: f64, mw: Packed<S>) {
        (self.mw, self.moment) = (self.mw + mw, self.moment.plus(factor, mw));
    }

    /// The sum of (H - `factor`) P.
    #[inline(always)]
    fn excess(&self, factor: f64) -> Packed<S> {
        self.moment.plus(-factor, self.mw)
    }
}

impl<S: Simd> Ranked<S> {
    #[inline(always)]
    fn pay(&mut self, rate: Packed<S>, used: Packed<S>, first_end: usize, kept: &mut [Packed<S>]) {
        if self.column < first_end {
            rate.add_dot(used, &mut self.charge);
        } else {
            kept[self.column] = rate * used;
        }
    }
}
