//go:build !integration

package testservers

var external []Kind
