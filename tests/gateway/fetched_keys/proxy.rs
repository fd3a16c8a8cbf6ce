use super::config;
use crate::support::{
    Answer, Identity, Rig, Upstream, sign,
    tokens::{Issuer, serving},
};

#[test]
fn keys_are_fetched_through_a_proxy_whose_password_is_not_logged() {
    let (issuer, identity) = (Issuer::new("a"), Identity::localhost());
    let server = Upstream::tls(&identity);
    server.always(serving(&[&issuer]));
    let proxy = Upstream::proxy_to(&server);
    let start = |more: &str| {
        let more = format!(
            "key_ca = 'ca.pem'\n[log]\nlevel = 'trace'\n[fetch]\nproxy.env = 'PROXY'\n{more}"
        );
        let url = format!("http://ann:p%40ssw0rd@{}", proxy.address());
        Rig::with(Upstream::start(), &config(&server, &more), |s| {
            s.file("ca.pem", &identity.ca).env("PROXY", &url)
        })
    };
    start("no_proxy = '127.0.0.1'").delivers(&issuer.request(), "jwt");
    proxy.assert_untouched();

    start("").delivers(&issuer.request(), "jwt");
    let (asked, credentials) = (proxy.last(), sign::base64("ann:p@ssw0rd"));
    assert_eq!(asked.line, format!("CONNECT {} HTTP/1.1", server.address()));
    assert_eq!(asked.header("Proxy-Authorization"), Some(&*format!("Basic {credentials}")));
    assert_eq!(server.last().header("Proxy-Authorization"), None);

    proxy.always(Answer::status(407));
    let rig = start("");
    rig.refuses(&issuer.request(), 503, "key_unavailable");
    rig.gateway.wait_for_log(&["the proxy answered 407"]);
    let shown = rig.gateway.log() + &rig.gateway.metrics();
    assert!(!shown.contains("ssw0rd") && !shown.contains(&credentials), "{shown}");
}
