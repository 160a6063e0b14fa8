//! Where one payer's power goes in one hour, if what leaves a bus is made up like what enters it.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use crate::linalg::SparseRows;

const UNSEEN: usize = usize::MAX;

/// The buses that some payer's power reaches, in strongly connected sets.
#[derive(Default)]
pub(super) struct Mixing {
    /// By bus: where its power goes, and how much arrives.
    onward: SparseRows,
    /// By bus: its own power and what arrives from reached buses; zero if it is not reached.
    throughput: Vec<f64>,
    /// Each set comes after all that it feeds.
    order: Vec<usize>,
    /// Each set of several buses, as its range of `order`, with the inverse of its equations.
    loops: Vec<(usize, usize, Mat<f64>)>,
    visit: Vec<usize>,
}

impl Mixing {
    /// Takes each bus's own power, and `(from, to, MW that arrive)` edges.
    pub fn rebuild(&mut self, own: &[f64], edges: &[(usize, usize, f64)]) {
        self.onward = SparseRows::from_triplets(own.len(), edges);
        let loops = self.find_sets(own);
        self.throughput.clear();
        self.throughput.extend(own);
        for &(_, to, mw) in edges.iter().filter(|edge| self.visit[edge.0] != UNSEEN) {
            self.throughput[to] += mw;
        }
        self.loops = loops
            .into_iter()
            .map(|(start, end)| (start, end, self.invert(&self.order[start..end])))
            .collect();
    }

    /// Gabow's path-based search, without recursion.
    fn find_sets(&mut self, own: &[f64]) -> Vec<(usize, usize)> {
        const FINISHED: usize = UNSEEN - 1;
        let Self { onward, order, visit, .. } = self;
        order.clear();
        visit.clear();
        visit.resize(own.len(), UNSEEN);
        let (mut open, mut roots, mut path, mut loops) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for start in (0..own.len()).filter(|&bus| own[bus] > 0.0) {
            let mut next = Some(start);
            while next.is_some() || !path.is_empty() {
                match next {
                    Some(bus) if visit[bus] == UNSEEN => {
                        visit[bus] = open.len();
                        roots.push(open.len());
                        open.push(bus);
                        path.push((bus, onward.row(bus).iter()));
                    }
                    Some(bus) => while roots.pop_if(|root| *root > visit[bus]).is_some() {},
                    None => {
                        let root = path
                            .pop()
                            .and_then(|(bus, _)| roots.pop_if(|root| *root == visit[bus]));
                        let first = order.len();
                        order.extend(
                            open.drain(root.unwrap_or(open.len())..)
                                .inspect(|&bus| visit[bus] = FINISHED),
                        );
                        if order.len() > first + 1 {
                            loops.push((first, order.len()));
                        }
                    }
                }
                next = path.last_mut().and_then(|(_, rest)| rest.next()).map(|edge| edge.0);
            }
        }
        loops
    }

    fn invert(&self, buses: &[usize]) -> Mat<f64> {
        let mut matrix = Mat::<f64>::zeros(buses.len(), buses.len());
        for (row, &bus) in buses.iter().enumerate() {
            matrix[(row, row)] += self.throughput[bus];
            for &(to, mw) in self.onward.row(bus) {
                buses
                    .iter()
                    .position(|&other| other == to)
                    .into_iter()
                    .for_each(|column| matrix[(row, column)] -= mw);
            }
        }
        matrix.partial_piv_lu().inverse()
    }

    /// Calls `found` with each bus that one MW put in at `source` reaches, and its share there.
    pub fn follow(&self, source: usize, arriving: &mut [f64], mut found: impl FnMut(usize, f64)) {
        arriving[source] = 1.0;
        let mut pass_on = |bus: usize, share: f64, arriving: &mut [f64]| {
            found(bus, share);
            self.onward.row(bus).iter().for_each(|&(to, mw)| arriving[to] += mw * share);
        };
        let (mut at, mut loops) = (self.order.len(), self.loops.iter().rev().peekable());
        while at > 0 {
            if let Some((start, end, inverse)) = loops.next_if(|set| set.1 == at) {
                let buses = &self.order[*start..*end];
                let shares =
                    faer::Row::from_fn(buses.len(), |column| arriving[buses[column]]) * inverse;
                for (&bus, &share) in
                    buses.iter().zip(shares.iter()).filter(|(_, share)| **share != 0.0)
                {
                    pass_on(bus, share, arriving);
                }
                buses.iter().for_each(|&bus| arriving[bus] = 0.0);
                at = *start;
            } else {
                at -= 1;
                let bus = self.order[at];
                if arriving[bus] != 0.0 {
                    pass_on(
                        bus,
                        std::mem::take(&mut arriving[bus]) / self.throughput[bus],
                        arriving,
                    );
                }
            }
        }
    }
}
