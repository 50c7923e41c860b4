create table passkeys (
  id text primary key,
  user_id text not null references users on delete cascade,
  name text not null,
  public_key text not null,
  counter bigint not null,
  transports text[] not null,
  created_at timestamptz not null,
  last_used_at timestamptz
);
create index on passkeys (user_id);

create table identities (
  connection text not null,
  subject text not null,
  user_id text not null references users on delete cascade,
  label text,
  created_at timestamptz not null,
  primary key (connection, subject)
);
create index on identities (user_id);

-- Secrets that work once: passkey challenges, emailed codes, and the state of a login at another provider.
create table challenges (
  holder_hash text not null,
  secret_hash text not null,
  expires_at timestamptz not null,
  primary key (holder_hash, secret_hash)
);
create index on challenges (expires_at);
