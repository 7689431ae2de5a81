mod bench;
mod captures;
mod packet_nodes;
mod slow_links;
