-- Single-use links. One for a sign-up has no user yet.
create table links (
  token_hash text primary key,
  purpose text not null check (purpose in ('signup', 'password', 'email')),
  user_id text references users on delete cascade,
  email text not null,
  mailed boolean not null,
  expires_at timestamptz not null,
  check ((purpose = 'signup') = (user_id is null))
);
create index on links (user_id);
create index on links (expires_at);

-- A user's links die with their address or their stamp, which a new password, a block or a revocation
-- raises. As a trigger it holds for whoever makes the change, and changing back revives nothing.
create function void_links() returns trigger language plpgsql
  as $$ begin delete from links where user_id = new.id; return null; end $$;

create trigger void_links after update of email, stamp on users
  for each row when (old.email <> new.email or old.stamp <> new.stamp)
  execute function void_links();
