//! The readings of every round, and their tables.

use std::collections::HashMap;

use super::traffic::GRID_RATE_SHARE;
use super::{Peer, Traffic};
use crate::figures::{Table, cell};
use crate::meter::{CPU, Figure, P50, P99, RATE, Reading};
use crate::options::Bench;

pub struct Results {
    pub peers: Vec<Peer>,
    timed: Vec<Traffic>,
    readings: HashMap<(Traffic, Peer), Vec<Reading>>,
}

impl Results {
    pub fn new(peers: Vec<Peer>, timed: Vec<Traffic>) -> Self {
        Self { peers, timed, readings: HashMap::new() }
    }

    pub fn add(&mut self, traffic: Traffic, peer: Peer, reading: Reading) {
        self.readings.entry((traffic, peer)).or_default().push(reading);
    }

    /// Empty for what was not measured.
    pub fn rounds(&self, traffic: Traffic, peer: Peer, figure: Figure) -> Vec<f64> {
        self.readings.get(&(traffic, peer)).into_iter().flatten().map(figure).collect()
    }

    pub fn markdown(&self, bench: &Bench) -> String {
        let columns: Vec<&str> = self.peers.iter().map(|peer| peer.label()).collect();
        let mut cpu = Table::new("CPU per request, µs", &columns);
        let mut rate = Table::new("Requests per second", &columns);
        let mut latency = Table::new("Latency, ms", &columns);
        for &traffic in &self.timed {
            let label = traffic.label(bench);
            cpu.row(&label, self.cells(traffic, CPU));
            if traffic == Traffic::FixedRate {
                latency.row(&format!("{label}, p50"), self.cells(traffic, P50));
                latency.row(&format!("{label}, p99"), self.cells(traffic, P99));
            } else {
                rate.row(&label, self.cells(traffic, RATE));
            }
            if matches!(traffic, Traffic::Get | Traffic::Post) {
                latency.row(&format!("{label} saturated, p99"), self.cells(traffic, P99));
            }
        }
        let mut parts = vec![cpu.markdown(), rate.markdown(), latency.markdown()];
        if self.peers.contains(&Peer::Baseline) {
            let mut change = Table::new("CPU beside the baseline, µs", &columns);
            self.timed
                .iter()
                .for_each(|&traffic| change.row(&traffic.label(bench), self.beside(Peer::Baseline, traffic, CPU)));
            parts.push(change.markdown());
        }
        if self.readings.contains_key(&(Traffic::FixedRate, Peer::Grid)) {
            let offered = f64::from(bench.options.rate) * GRID_RATE_SHARE;
            parts.push(format!("Selenium Grid's fixed rate is {offered:.0}/s."));
        }
        parts.join("\n\n")
    }

    fn cells(&self, traffic: Traffic, figure: Figure) -> Vec<String> {
        self.beside(Peer::Nginx, traffic, figure)
    }

    fn beside(&self, reference: Peer, traffic: Traffic, figure: Figure) -> Vec<String> {
        let rounds = self.rounds(traffic, reference, figure);
        let baseline = |peer: Peer| if peer == reference { &rounds[..0] } else { &rounds[..] };
        self.peers.iter().map(|&peer| cell(&self.rounds(traffic, peer, figure), baseline(peer))).collect()
    }
}
