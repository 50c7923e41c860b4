-- Ids have no gaps and commit in order. `details` is json, which keeps the text that was hashed.
create table audit_events (
  id bigint primary key,
  time timestamptz(3) not null check (isfinite(time)),
  type text not null,
  sub text,
  client_id text,
  jti text,
  details json not null,
  -- In milliseconds. Retention goes by this.
  written bigint not null,
  hash text not null
);
create index on audit_events (time, id);
create index on audit_events (type, time, id);
create index on audit_events (sub, time, id) where sub is not null;
create index on audit_events (client_id, time, id) where client_id is not null;
-- For a rare type of a busy client's. Tokens are left out, as they are most of the writes and easy to find.
create index on audit_events (client_id, type, time, id) where client_id is not null and type <> 'token.issued';
create index on audit_events (jti, time, id) where jti is not null;
create index on audit_events (time) where type = 'graphql.operation' and details ->> 'denied' = 'true';

-- The signed ends of the chain: `head` is its last entry, and `pruned` the last that retention removed.
create table audit_marks (
  name text primary key,
  signed text
);

create table audit_counts (
  hour timestamptz not null,
  type text not null,
  count bigint not null,
  primary key (hour, type)
);

-- The last audit entry that was examined for alerts.
create table alert_cursor (
  id boolean primary key default true check (id),
  entry_id bigint not null
);
insert into alert_cursor (entry_id) values (0);

create table alert_deliveries (
  alert_id text not null,
  webhook text not null,
  body text not null,
  attempts integer not null,
  due_at timestamptz not null,
  expires_at timestamptz not null,
  primary key (alert_id, webhook)
);
create index on alert_deliveries (webhook, due_at);
create index on alert_deliveries (expires_at);
