-- One row for each client that got tokens in a session. When the session ends, it is a logout to deliver.
-- No key refers to sessions: the row outlives its session, and checking one would deadlock with a logout.
create table logouts (
  session_id text not null,
  client_id text not null references clients on delete cascade,
  -- Both are null while the session lives.
  user_id text,
  due_at timestamptz,
  attempts integer not null default 0,
  primary key (session_id, client_id)
);
create index on logouts (client_id);
create index on logouts (due_at) where due_at is not null;

-- Triggers, because sessions also end by pruning and by cascade, and grants are pruned before their session.
-- A semicolon at a line's end would end the statement for the migration runner, so the bodies have none.
create function expect_logout() returns trigger language plpgsql as $$
begin
  insert into logouts (session_id, client_id) values (new.session_id, new.client_id) on conflict do nothing
; return null; end $$;
create trigger expect_logout after insert or update of redeemed on grants
  for each row when (new.redeemed) execute function expect_logout();

-- Triggers fire in the order of their names, so the cascade to grants (RI_...) has by now waited for any
-- redemption under way, and its row is seen here.
create function queue_logouts() returns trigger language plpgsql as $$
begin
  update logouts set user_id = old.user_id, due_at = 'epoch' where session_id = old.id
; return null; end $$;
create trigger queue_logouts after delete on sessions for each row execute function queue_logouts();
