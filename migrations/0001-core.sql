-- Columns named *_hash hold keyed hashes, and columns named sealed* are encrypted under the master key.

create table stored_keys (
  name text primary key,
  sealed text not null
);

create table versions (
  topic text primary key,
  version bigint not null default 0
);
insert into versions (topic) values ('keys'), ('clients'), ('revocations');

create table signing_keys (
  kid text primary key,
  algorithm text not null,
  state text not null check (state in ('next', 'active', 'retired', 'revoked')),
  vault text not null,
  handle text,
  public_jwk jsonb not null,
  longest_lifetime integer not null,
  created_at timestamptz not null,
  activated_at timestamptz,
  ended_at timestamptz,
  signed_until timestamptz,
  expires_at timestamptz
);
create unique index signing_keys_in_use on signing_keys (algorithm, state) where state in ('next', 'active');

-- A client from the configuration file has only its id here. json, unlike jsonb, keeps the order of apis.
create table clients (
  id text primary key,
  settings json,
  secrets jsonb not null default '[]',
  created_at timestamptz not null
);

create table users (
  id text primary key,
  email text collate "C" not null unique,
  email_verified boolean not null,
  name text,
  picture text,
  role text not null,
  tenant_id text,
  department text,
  blocked boolean not null default false,
  password_hash text,
  stamp integer not null default 0,
  created_at timestamptz not null,
  updated_at timestamptz not null
);

create table seeded_users (
  email_hash text primary key
);

create table totp_factors (
  user_id text primary key references users on delete cascade,
  sealed_secret text not null,
  last_step integer not null,
  created_at timestamptz not null
);

create table recovery_codes (
  user_id text not null references users on delete cascade,
  code_hash text not null,
  primary key (user_id, code_hash)
);

create table devices (
  id text primary key,
  user_id text not null references users on delete cascade,
  cookie_hash text not null,
  user_agent text,
  trusted_until timestamptz,
  created_at timestamptz not null,
  last_login_at timestamptz not null,
  expires_at timestamptz not null,
  unique (user_id, cookie_hash)
);
create index on devices (expires_at);

create table user_history (
  user_id text primary key references users on delete cascade,
  countries text[] not null default '{}',
  last_country text,
  last_seen_at timestamptz,
  incident_at timestamptz
);

create table throttles (
  key_hash text primary key,
  count integer not null,
  expires_at timestamptz not null
);
create index on throttles (expires_at);

create table sessions (
  id text primary key,
  cookie_hash text not null unique,
  user_id text not null references users on delete cascade,
  device_id text not null references devices on delete cascade,
  amr text[] not null,
  authenticated_at timestamptz not null,
  context jsonb not null,
  risk integer not null,
  created_at timestamptz not null,
  expires_at timestamptz not null
);
create index on sessions (user_id);
create index on sessions (device_id);
create index on sessions (expires_at);

create table logins (
  id_hash text primary key,
  cookie_hash text not null,
  sealed_state text not null,
  expires_at timestamptz not null
);
create index on logins (expires_at);

create table consents (
  user_id text not null references users on delete cascade,
  client_id text not null references clients on delete cascade,
  audience text not null,
  scopes text[] not null,
  granted_at timestamptz not null,
  primary key (user_id, client_id, audience)
);
create index on consents (client_id);

-- One authorization: its code, and then the whole family of refresh tokens that follows from it.
create table grants (
  id text primary key,
  session_id text not null references sessions on delete cascade,
  client_id text not null references clients on delete cascade,
  terms jsonb not null,
  code_hash text not null unique,
  redeemed boolean not null default false,
  family_hash text unique,
  chain jsonb,
  revision integer not null default 0,
  created_at timestamptz not null,
  expires_at timestamptz
);
create index on grants (session_id);
create index on grants (client_id);
create index on grants (expires_at) where expires_at is not null;

create table oauth_records (
  id_hash text primary key,
  sealed_payload text not null,
  expires_at timestamptz not null
);
create index on oauth_records (expires_at);

create table revocations (
  epoch bigint not null,
  kind text not null,
  value text not null,
  expires_at timestamptz not null,
  primary key (epoch, kind, value)
);
create index on revocations (expires_at);
