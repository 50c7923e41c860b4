-- Client assertions and DPoP proofs that have been used, until they would be refused for their age.
create table spent_proofs (
  id_hash text primary key,
  expires_at timestamptz not null
);
create index on spent_proofs (expires_at);

-- One login of the device flow. Once it is approved, the rest is an ordinary row of grants.
create table device_requests (
  device_code_hash text primary key,
  user_code_hash text not null unique,
  client_id text not null references clients on delete cascade,
  audience text not null,
  scopes text[] not null,
  context jsonb not null,
  state text not null default 'pending' check (state in ('pending', 'approved', 'refused')),
  poll_interval integer not null,
  polled_at timestamptz,
  answer_by timestamptz not null,
  expires_at timestamptz not null
);
create index on device_requests (client_id);
create index on device_requests (expires_at);
