package key

import (
	"encoding/json"
	"strings"
)

// schema is the part of JSON Schema, draft 7, that a scenario needs.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Ref         string             `json:"$ref,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     *float64           `json:"minimum,omitempty"`
	Maximum     *float64           `json:"maximum,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Patterns    map[string]*schema `json:"patternProperties,omitempty"`
	Others      *bool              `json:"additionalProperties,omitempty"`
	Definitions map[string]*schema `json:"definitions,omitempty"`
}

func ref(name string) *schema { return &schema{Ref: "#/definitions/" + name} }

func listOf(item *schema) *schema { return &schema{Type: []string{"array"}, Items: item} }

// object returns the schema of a map that has the keys of the scopes. The value function gives each key's schema.
func object(scopes Scope, value func(name string) *schema, required ...string) *schema {
	s := &schema{Type: []string{"object"}, Required: required, Properties: map[string]*schema{}, Patterns: map[string]*schema{}, Others: new(false)}
	for _, k := range All {
		if k.Scope&scopes != 0 {
			s.Properties[k.Name] = value(k.Name)
		}
		if scopes == Load|Client && (k.Scope == Client || k.Scope == Group && k.Name != "role") {
			s.Patterns[`.\.`+k.Name+`$`] = value(k.Name)
		}
	}
	return s
}

// brokerEntry returns the schema of a broker that is written as a map. text is the schema of its label and its target.
func brokerEntry(text *schema) *schema {
	s := &schema{Type: []string{"object"}, Properties: map[string]*schema{"label": text, "target": text}, Others: new(false)}
	for _, name := range PerBroker {
		s.Properties[name] = ref(name)
	}
	return s
}

// Schema returns the JSON Schema of a scenario file, for editors. It checks keys and shapes; only mqlab checks the rest.
func Schema() []byte {
	root := object(Setup|Load|Client, ref)
	root.Dialect, root.Title = "http://json-schema.org/draft-07/schema#", "mqlab scenario"
	root.Definitions = map[string]*schema{"groups": listOf(object(Group|Client, ref, "role"))}
	for _, k := range All {
		if k.Scope == Flag {
			continue
		}
		value := &schema{Type: k.Syntax.jsonTypes, Enum: k.Syntax.choices, Pattern: k.Syntax.pattern, Minimum: k.Syntax.minimum, Maximum: k.Syntax.maximum}
		if k.Name == "broker" {
			value = &schema{AnyOf: []*schema{value, brokerEntry(value)}}
		}
		if k.List {
			value = &schema{AnyOf: []*schema{value, listOf(value)}}
		}
		value.Description = k.Describe()
		root.Definitions[k.Name] = value
	}
	oneCase := object(Load|Client, ref, "name")
	oneCase.Properties["name"], oneCase.Properties["groups"] = ref("name"), ref("groups")
	root.Properties["groups"], root.Properties["cases"] = ref("groups"), listOf(oneCase)
	root.Properties["sweep"] = object(Load|Client, func(name string) *schema { return listOf(ref(name)) })
	root.Patterns[`^(x-|\$schema$)`] = &schema{}

	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(root) // encoding plain data into memory cannot fail
	return []byte(out.String())
}

// Describe returns the key's help, with its default.
func (k Key) Describe() string {
	if k.Default == "" || k.Default == "false" || k.Default == "0" || k.Default == "0s" {
		return k.Help
	}
	return k.Help + " (default " + k.Default + ")"
}
