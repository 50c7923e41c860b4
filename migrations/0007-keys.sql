-- Instances whose APIs use a key's algorithm keep moving this on. A key that none needs is retired.
alter table signing_keys add column needed_until timestamptz not null default now();

-- The running instances, so that the master key is not replaced while one of them lacks the new one.
create table master_key_holders (
  instance_id text primary key,
  newest_key_id text not null,
  sealing_key_id text not null,
  seen_at timestamptz not null
);
