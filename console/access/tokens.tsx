import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Grant } from '../../shared/access/rights.js';
import { DAY_MS } from '../../shared/base/durations.js';
import { FormDialog } from '../parts/dialog.js';
import { Choice, Field, TextInput } from '../parts/forms.js';
import { Page } from '../parts/page.js';
import { RowActions } from '../parts/row-actions.js';
import { NewToken } from '../parts/secret.js';
import { Badge, Empty, Loaded } from '../parts/states.js';
import { type Column, Table } from '../parts/table.js';
import { Time } from '../parts/values.js';
import { useClient } from '../server/client.js';
import { useLoad } from '../server/requests.js';
import { ALL, Paths, pathsOf, type Scope, ScopeFields } from './grants.js';
import type { Member } from './teams.js';

const LIVES: [string, string][] = [
  [String(DAY_MS), '1 day'],
  [String(30 * DAY_MS), '30 days'],
  [String(365 * DAY_MS), '1 year'],
  ['', 'Never'],
];

interface Token extends Grant {
  id: string;
  description?: string;
  creatorId: string;
  creationDate: number;
  duration?: number;
  expiresInMs?: number;
  inForce: boolean;
}

function MakeToken({ onMade, onClose }: { onMade(): void; onClose(): void }): VNode {
  const client = useClient();
  const [description, setDescription] = useState('');
  const [life, setLife] = useState(String(30 * DAY_MS));
  const [scopes, setScopes] = useState<Scope[]>([
    [`/${client.company}/devices`, { read: true, eventRead: true }],
  ]);
  const [made, setMade] = useState('');
  const make = async (): Promise<void> => {
    const fields = { description, paths: pathsOf(scopes), duration: Number(life) || undefined };
    if (Object.keys(fields.paths).length === 0) {
      throw new Error('a token needs at least one path');
    }
    setMade(
      (await client.octave<{ tokenString: string }>('POST', 'token', fields)).body.tokenString,
    );
    onMade();
  };
  if (made) {
    return <NewToken title="The token is ready" token={made} onClose={onClose} />;
  }

  return (
    <FormDialog title="Make a token" verb="Make" onSubmit={make} onClose={onClose}>
      <div class="pair">
        <Field label="What it is for">
          <TextInput required value={description} onText={setDescription} />
        </Field>
        <Field label="Expires">
          <Choice options={LIVES} value={life} onChoice={setLife} />
        </Field>
      </div>
      <ScopeFields scopes={scopes} onScopes={setScopes} />
    </FormDialog>
  );
}

function Expiry({ creationDate, duration, expiresInMs, inForce }: Token): VNode {
  if (expiresInMs === 0) {
    return <Badge>expired</Badge>;
  }
  if (!inForce) {
    return <Badge tone="warn">its maker lost these rights</Badge>;
  }
  return duration === undefined ? (
    <span>never</span>
  ) : (
    <Time at={creationDate + duration} relative />
  );
}

export function Tokens(): VNode {
  const client = useClient();
  const held = useLoad(
    () => Promise.all([client.read<Token[]>('token', ALL), client.read<Member[]>('identity', ALL)]),
    [],
  );
  const [making, setMaking] = useState(false);
  const [doomed, setDoomed] = useState<Token>();
  const nameOf = ({ description, id }: Token): string => description || id;
  const revoke = async (): Promise<void> => {
    await client.octave('DELETE', `token/${doomed?.id}`);
    setDoomed(undefined);
    held.reload();
  };

  // The token of a maker who has left the company is out of force. Only admin needs no membership.
  const makerOf = ({ creatorId, inForce }: Token, members: Member[]): string =>
    members.find(({ id }) => id === creatorId)?.name ?? (inForce ? 'admin' : creatorId);
  const columnsWith = (members: Member[]): Column<Token>[] => [
    { label: 'Token', kind: 'lead', cell: (token) => <span class="name">{nameOf(token)}</span> },
    { label: 'May', cell: ({ paths }) => <Paths of={paths} /> },
    { label: 'Made by', cell: (token) => makerOf(token, members) },
    { label: 'Expires', kind: 'tight', cell: (token) => <Expiry {...token} /> },
    {
      label: 'Change',
      kind: 'number',
      cell: (token) => (
        <RowActions on={nameOf(token)} actions={{ Revoke: () => setDoomed(token) }} />
      ),
    },
  ];
  const tools = (
    <button type="button" class="primary" onClick={() => setMaking(true)}>
      Make a token
    </button>
  );
  return (
    <Page
      title="Tokens"
      about="Limited access for a program, a dashboard or a customer."
      tools={tools}
    >
      <Loaded from={held}>
        {([tokens, members]) =>
          tokens.length > 0 ? (
            <div class="card">
              <Table
                label="Tokens"
                columns={columnsWith(members)}
                rows={tokens}
                keyOf={({ id }) => id}
              />
            </div>
          ) : (
            <Empty title="No tokens">
              A token opens only the paths that you give it, and can be revoked by itself.
            </Empty>
          )
        }
      </Loaded>
      {making && <MakeToken onMade={held.reload} onClose={() => setMaking(false)} />}
      {doomed && (
        <FormDialog
          title={`Revoke ${nameOf(doomed)}?`}
          verb="Revoke"
          danger
          onSubmit={revoke}
          onClose={() => setDoomed(undefined)}
        >
          <p class="muted">Whatever uses it is refused from its next request.</p>
        </FormDialog>
      )}
    </Page>
  );
}
