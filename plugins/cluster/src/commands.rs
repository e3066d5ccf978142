//! `postyard cluster`. It speaks to the nodes as they do to each other, so it needs the secret.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use broker_core::cluster::Status;
use broker_core::command::Command;
use broker_core::config::Config;
use broker_core::net::Address;
use broker_core::register_command;

use crate::link::Peers;
use crate::link::messages::Request;
use crate::options::Options;
use crate::raft::NodeId;
use crate::{NAME, storage};

/// Show or change a cluster's nodes
#[derive(Debug, clap::Parser)]
#[command(name = "cluster")]
struct Cluster {
    #[command(subcommand)]
    action: Action,
    /// Any node's YAML file, for the addresses and the secret; for detach, the node's own
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Show each node's role and lag
    Status {
        /// Print JSON instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Make a member of a node that is running, and wait until it has caught up
    Add {
        /// The new node's number
        node: NodeId,
        /// Where the other nodes reach it
        address: Address,
    },
    /// Take a node out of the cluster, whether or not it is running
    Remove {
        /// The node's number
        node: NodeId,
    },
    /// Turn this stopped node's data directory into a single broker's, after a majority is lost for good
    Detach,
}

register_command!(Cluster);

impl Command for Cluster {
    async fn run(self) -> anyhow::Result<()> {
        let file = self
            .config
            .context("name any node's YAML file with --config")?;
        let config = Config::load(&file)?;
        let data_dir = config.data_path();
        let config = config.replication.filter(|chosen| chosen.name() == NAME);
        let config = config.with_context(|| format!("{} has no `{NAME}:` key", file.display()))?;
        let options = Options::read(config.options())?;
        let peers = Peers::new(&options).await?;
        let status = best_status(&options, &peers);
        let (request, outcome) = match self.action {
            Action::Detach => {
                let kept = storage::detach(data_dir, &options).await?;
                return print(&format!(
                    "the data is now a single broker's; the log is kept in {}",
                    kept.display()
                ));
            }
            Action::Status { json: true } => return print(&serde_json::to_string(&status.await?)?),
            Action::Status { json: false } => return print(&table(&status.await?)),
            Action::Add { node, address } => (
                Request::Add {
                    node,
                    address: address.to_string(),
                },
                format!("node {node} is a member"),
            ),
            Action::Remove { node } => (
                Request::Remove { node },
                format!("node {node} is removed; stop it"),
            ),
        };
        let status = status.await?;
        let leader = status
            .nodes
            .iter()
            .find(|node| Some(node.id) == status.leader);
        let leader =
            leader.context("the cluster has no leader; bring a majority of its nodes back, or if they are lost, run `postyard cluster detach` on a stopped survivor, and start a new cluster from its data")?;
        let mut link = peers
            .dial(leader.id, peers.address(leader.id, &leader.address), None)
            .await?;
        link.ask::<()>(&request).await?;
        print(&outcome)
    }
}

/// The view of the file's own node, or else of the first other that knows a leader.
async fn best_status(options: &Options, peers: &Peers) -> anyhow::Result<Status> {
    let mut nodes = Vec::from_iter(&options.nodes);
    nodes.sort_by_key(|(id, _)| **id != options.node);
    let (mut leaderless, mut failures) = (None, Vec::new());
    for (id, address) in nodes {
        let asked = async {
            peers
                .dial(*id, address.as_str(), None)
                .await?
                .ask::<Status>(&Request::Status)
                .await
        };
        match asked.await {
            Ok(status) if status.leader.is_some() => return Ok(status),
            Ok(status) => leaderless = leaderless.or(Some(status)),
            Err(error) => failures.push(format!("{error:#}")),
        }
    }
    leaderless.ok_or_else(|| anyhow!("no node answers: {}", failures.join("; ")))
}

fn table(status: &Status) -> String {
    let Status {
        node, term, nodes, ..
    } = status;
    let leader = status
        .leader
        .map_or_else(|| "no leader".into(), |id| format!("node {id} leads"));
    let width = nodes
        .iter()
        .map(|node| node.address.len())
        .max()
        .unwrap_or(0)
        .max("ADDRESS".len());
    let row = |[id, address, role, reachable, lag]: [&str; 5]| {
        format!("\n{id:<4}  {address:<width$}  {role:<8}  {reachable:<9}  {lag}")
    };
    let mut text = format!("{leader} in term {term}, as node {node} sees it");
    if status.stalled {
        text += &format!("; the disk of node {node} has stalled");
    }
    text += &row(["NODE", "ADDRESS", "ROLE", "REACHABLE", "LAG"]);
    for node in nodes {
        let reachable = node
            .reachable
            .map_or("?", |is| if is { "yes" } else { "no" });
        let lag = node.lag.map_or_else(|| "?".into(), |lag| lag.to_string());
        text += &row([
            &node.id.to_string(),
            &node.address,
            node.role.name(),
            reachable,
            &lag,
        ]);
    }
    text
}

fn print(text: &str) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}
