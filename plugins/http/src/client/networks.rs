//! Where connections may go.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use serde::Deserialize;

/// Loopback by default.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub(crate) struct Networks(Vec<Network>);

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
struct Network(IpNet);

impl Networks {
    /// The address to dial in place of this one, if it is allowed.
    pub(super) fn admit(&self, mut address: SocketAddr) -> Option<SocketAddr> {
        // An IPv4-mapped address reaches the IPv4 host, and an unspecified one this machine.
        let ip = address.ip().to_canonical();
        address.set_ip(ip);
        let is_listed = self.0.iter().any(|network| network.0.contains(&ip));
        (is_listed && !ip.is_unspecified()).then_some(address)
    }
}

impl Default for Networks {
    fn default() -> Self {
        let v4 = IpNet::new_assert(Ipv4Addr::LOCALHOST.into(), 8).trunc();
        Self(vec![Network(v4), Network(IpAddr::V6(Ipv6Addr::LOCALHOST).into())])
    }
}

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network
            .map(Self)
            .map_err(|_| format!("expected a network such as 127.0.0.0/8, found {text:?}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted(networks: &[&str], address: &str) -> Option<String> {
        let networks: Networks = serde_json::from_value(networks.into()).unwrap();
        networks.admit(address.parse().unwrap()).map(|address| address.to_string())
    }

    #[test]
    fn a_mapped_address_is_judged_and_dialled_as_ipv4() {
        assert_eq!(admitted(&["127.0.0.1"], "[::ffff:127.0.0.1]:1").unwrap(), "127.0.0.1:1");
        assert_eq!(admitted(&["127.0.0.1/32", "::/0"], "[::ffff:127.0.0.2]:1"), None);
    }

    #[test]
    fn no_network_holds_the_unspecified_address() {
        for address in ["0.0.0.0:1", "[::]:1", "[::ffff:0.0.0.0]:1"] {
            assert_eq!(admitted(&["0.0.0.0/0", "::/0"], address), None);
        }
    }

    #[test]
    fn the_default_is_loopback() {
        let loopback = serde_json::from_str(r#"["127.0.0.0/8", "::1"]"#).unwrap();
        assert_eq!(Networks::default(), loopback);
    }
}
