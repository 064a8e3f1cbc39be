package key

// identityKeys say who the clients are. Package config gives each client its own values where they have fields, or are in a group.
var identityKeys = []Key{
	{Name: "identities", Scope: Client, Syntax: text("FILE", notEmpty), Help: "a CSV file with a row for each client: its client-id, username, password, cert-file, key-file and other fields"},
	{Name: "client-id", Scope: Client, Syntax: text("TEMPLATE", notEmpty, plainText), Help: "each client's id, such as dev-{group}-{i:05} (default: a random one)"},
	{Name: "username", Scope: Setup | Group, Syntax: text("NAME"), Help: "the clients' user name; a template", Set: func(f *Fields, v Value) { f.Setup.Username = v.Text }},
	{Name: "password", Scope: Flag, Replaces: []string{"password-env", "password-file"}, Syntax: text("TEXT"), Help: "the clients' password (default: $MQLAB_PASSWORD)"},
	{Name: "password-env", Scope: Setup | Group, Replaces: []string{"password", "password-file"}, Syntax: text("NAME", notEmpty), Help: "the environment variable that holds the password; a template"},
	{Name: "password-file", Scope: Setup | Group, Replaces: []string{"password", "password-env"}, Syntax: text("FILE", notEmpty), Help: "the file that holds the password; a template"},
	{Name: "cert-file", Scope: Setup | Group, Syntax: text("FILE", notEmpty), Help: "the clients' certificate, in PEM; a template", Set: func(f *Fields, v Value) { f.Setup.CertFile = v.Text }},
	{Name: "key-file", Scope: Setup | Group, Syntax: text("FILE", notEmpty), Help: "the key of the clients' certificate, in PEM; a template", Set: func(f *Fields, v Value) { f.Setup.KeyFile = v.Text }},
}
